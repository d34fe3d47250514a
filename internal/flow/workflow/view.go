package workflow

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/platform/store"
)

const (
	// viewSaveInterval is how often a run stores the view, if the view has changed.
	viewSaveInterval = 250 * time.Millisecond
	// maxSummaryBytes limits the summary and the condition that are shown beside an activity.
	maxSummaryBytes = 60
)

// view is what the owner is shown of a workflow's progress. It is stored as one item, so that showing it takes
// one read however many steps there are. It holds no URLs: an activity's Job is only the job's ident, and a result's Href is
// only a path in the planner's VOSpace. newDocument turns both into URLs.
type view struct {
	Activities []flowdoc.Activity `json:"activities"`
	// Variables has the values that differ from their starting values, by name.
	Variables map[string]json.RawMessage `json:"variables,omitempty"`
	// Results are the files that steps have saved in the planner's own VOSpace.
	Results []document.Result `json:"results,omitempty"`
}

// saveView stores the view, if there has been progress since it was last stored.
func (r *run) saveView(ctx context.Context) error {
	if !r.progress.isUnsaved() {
		return nil
	}

	if err := r.writeView(ctx); err != nil {
		r.progress.markUnsaved() // writeView may already have called takeView, which counts the view as saved.
		return err
	}
	return nil
}

func (r *run) writeView(ctx context.Context) error {
	changes, err := r.viewChanges(ctx)
	if err != nil {
		return err
	}
	if len(changes) == 0 {
		return nil
	}

	err = r.service.workflows.Store.Write(ctx, changes...)
	r.service.workflows.Notifier.Notify(r.taskName()) // This wakes waiting clients. Even a write that reports an error may have succeeded.
	if err != nil {
		return fmt.Errorf("store the view of workflow %s: %w", r.record.Ident, err)
	}
	return nil
}

// viewChanges returns the change that stores the present view.
// It returns no change if that view is already stored, or if the run has not been able to read the workflow's text.
func (r *run) viewChanges(ctx context.Context) ([]store.Change, error) {
	if r.progress == nil {
		return nil, nil
	}
	stored, err := r.service.loadViewItem(ctx, r.record.Ident)
	if err != nil {
		return nil, err
	}

	put := store.PutRecord(stored, r.progress.takeView())
	if slices.Equal(put.Value, stored.Value) {
		return nil, nil
	}
	return []store.Change{put}, nil
}

func (s *Service) loadViewItem(ctx context.Context, ident string) (store.Item, error) {
	items, err := s.workflows.Store.Get(ctx, s.workflows.Key(ident, viewKey))
	if err != nil {
		return store.Item{}, fmt.Errorf("load the view of workflow %s: %w", ident, err)
	}
	return items[0], nil
}

// describeActivities returns the activities as they are shown before the workflow starts. An activity's index is its ID.
func describeActivities(definition *language.Workflow) []flowdoc.Activity {
	described := make([]flowdoc.Activity, len(definition.Activities))
	for i, activity := range definition.Activities {
		described[i] = flowdoc.Activity{
			ID:   activity.ID,
			Kind: cmp.Or(activity.Command, string(activity.Kind)),
			Name: activity.Name,
			Line: activity.Line,
			What: shorten(summaryOf(activity)),
		}
	}

	for _, parent := range definition.Activities {
		for _, child := range parent.Children {
			described[child.ID].Parent = &parent.ID
			described[child.ID].When = describeCondition(parent, child)
		}
	}
	return described
}

// describeCondition says when a branch of an if or a switch is taken. For any other child it returns an empty string.
func describeCondition(parent, child *language.Activity) string {
	if child.When != nil {
		return shorten(child.When.Text)
	}
	if parent.Kind == language.If || parent.Kind == language.Switch {
		return "otherwise"
	}
	return ""
}

// summaryOf says what an activity works on. It leaves out the values that the activity sets or sends, since they may be secrets.
func summaryOf(activity *language.Activity) string {
	// An invoke may name its tool or service by an ivo:// identifier of the registry. registryID is empty for any other activity,
	// and for an identifier that has expressions in it.
	registryID, _ := activity.Settings["identifier"].Constant()
	switch {
	case activity.Range != nil:
		first, limit := activity.Range[0], activity.Range[1]
		return first.Text + " to " + limit.Text
	case activity.Kind == language.Script:
		return strings.Join(activity.Code.Binds, ", ") // These are the variables that the script assigns.
	case activity.Code != nil:
		return activity.Code.Text
	case activity.Output != nil:
		return registryID + " → " + activity.Output.Name
	default:
		return registryID
	}
}

// shorten puts a text on one line, and cuts it to maxSummaryBytes.
func shorten(text string) string {
	oneLine := strings.Join(strings.Fields(text), " ")
	return fault.Truncate(oneLine, maxSummaryBytes)
}

// titleOf returns what an activity is called in error messages and in the names of its jobs.
func titleOf(activity *language.Activity) string {
	return cmp.Or(activity.Name, activity.Command, string(activity.Kind))
}
