package workflow

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/platform/store"
)

// view is what a pass has found, stored so that showing it takes one read however many steps there are.
// A job is there by its ident, and a result by its path.
type view struct {
	Activities []flowdoc.Activity         `json:"activities"`
	Variables  map[string]json.RawMessage `json:"variables,omitempty"`
	Results    []document.Result          `json:"results,omitempty"`
}

// Bounds that keep a view within one item.
const (
	maxNote           = 300
	maxShownResults   = 100
	maxShownVariables = 32 << 10
)

func title(a *language.Activity) string { return cmp.Or(a.Name, a.Command, string(a.Kind)) }

func graphOf(w *language.Workflow) []flowdoc.Activity {
	graph := make([]flowdoc.Activity, len(w.Activities))
	for i, a := range w.Activities {
		node := &graph[i]
		node.ID, node.Kind, node.Name, node.Line, node.What = a.ID, cmp.Or(a.Command, string(a.Kind)), a.Name, a.Line, brief(what(a))
		for _, child := range a.Children {
			if graph[child.ID].Parent = &a.ID; child.When != nil {
				graph[child.ID].When = brief(child.When.Text)
			} else if a.Kind == language.If || a.Kind == language.Switch {
				graph[child.ID].When = "otherwise"
			}
		}
	}
	return graph
}

func brief(text string) string { return fault.Clip(strings.Join(strings.Fields(text), " "), 60) }

// what tells of no value, since one may be a secret.
func what(a *language.Activity) string {
	identifier, _ := a.Settings["identifier"].Constant()
	switch {
	case a.Range != nil:
		return a.Range[0].Text + " to " + a.Range[1].Text
	case a.Kind == language.Script:
		return strings.Join(a.Code.Binds, ", ")
	case a.Code != nil:
		return a.Code.Text
	case a.Output != nil:
		return identifier + " → " + a.Output.Name
	}
	return identifier
}

// tally counts what a pass meets, whether that is stored or new.
type tally struct {
	mutex  sync.Mutex
	model  *language.Workflow
	graph  []flowdoc.Activity
	values map[string]any
	saved  map[string]document.Result
	// stale says that there is news since the last view.
	stale bool
}

func newTally(w *language.Workflow) *tally {
	return &tally{model: w, graph: graphOf(w), saved: map[string]document.Result{}}
}

func (t *tally) update(change func()) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	change()
	t.stale = true
}

// watch has the variables shown as the top scope has them.
func (t *tally) watch(top *scope) {
	top.changed = func(values map[string]any) { t.update(func() { t.values = maps.Clone(values) }) }
	top.changed(top.values)
}

func (t *tally) begin(a *language.Activity) { t.update(func() { t.graph[a.ID].Running++ }) }

func (t *tally) end(a *language.Activity, err error) {
	t.update(func() {
		switch node := &t.graph[a.ID]; {
		case err == nil:
			node.Running, node.Completed = node.Running-1, node.Completed+1
		case errors.As(err, new(*stepError)):
			node.Running, node.Failed = node.Running-1, node.Failed+1
		case errors.Is(err, errHalted):
			node.Running--
		}
	})
}

func (t *tally) note(a *language.Activity, s *step) {
	t.update(func() {
		if saved := s.Outcome.Saved; saved != nil && len(t.saved) < maxShownResults {
			t.saved[saved.Href] = *saved
		}
		node := &t.graph[a.ID]
		if node.Failed > 0 {
			return
		} else if s.Ticket.Accepted {
			node.Job = s.Ticket.Job
		}
		if node.Note = fault.Clip(cmp.Or(s.Error.Text, strings.TrimSpace(s.Printed)), maxNote); s.State == begun && s.Ticket.Job == "" && !s.Ticket.Since.IsZero() {
			node.Note = "waiting for room, in the pool or in your quota"
		}
	})
}

func (t *tally) view() view {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	v, room := view{Activities: slices.Clone(t.graph), Variables: map[string]json.RawMessage{}}, maxShownVariables
	for _, name := range t.model.Names() {
		if variable, _ := t.model.Variable(name); reflect.DeepEqual(variable.Value, t.values[name]) {
			continue // what it was given is not shown, since that may be a secret
		}
		text, _ := json.Marshal(script.Plain(t.values[name])) // of values
		if len(text) > room {
			text = []byte(`"(too large to show)"`)
		}
		v.Variables[name], room = text, room-len(text)
	}
	for _, path := range slices.Sorted(maps.Keys(t.saved)) {
		if result := t.saved[path]; len(path) <= 500 {
			v.Results = append(v.Results, result)
		}
	}
	t.stale = false
	return v
}

// showing returns the change that stores the view, if that is no longer what is stored.
func (r *run) showing(ctx context.Context) ([]store.Change, error) {
	if r.tally == nil {
		return nil, nil
	}
	items, err := r.shelf.Store.Get(ctx, r.shelf.Key(r.record.Ident, viewItem))
	if err != nil {
		return nil, err
	}
	if change := store.PutRecord(items[0], r.tally.view()); !slices.Equal(change.Value, items[0].Value) {
		return []store.Change{change}, nil
	}
	return nil, nil
}

func (r *run) show(ctx context.Context) error {
	r.tally.mutex.Lock()
	stale := r.tally.stale
	if r.tally.mutex.Unlock(); !stale {
		return nil
	}
	changes, err := r.showing(ctx)
	if changes != nil {
		err = r.shelf.Store.Write(ctx, changes...)
		r.shelf.Notifier.Notify(r.shelf.TaskName(r.record.Ident))
	}
	if err != nil {
		r.tally.update(func() {})
	}
	return err
}
