package workflow

import (
	"cmp"
	"context"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/tapclient"
)

// identCharsInName is how many characters of the ident go into a workflow's default name.
const identCharsInName = 8

// anyStandard asks the registry for a resource's URL, whichever standard it serves.
const anyStandard = ""

// prepare checks a workflow, and returns the record and the view that the workflow would start with. It stores nothing.
func (s *Service) prepare(ctx context.Context, user identity.Identity, submitted submission) (*record, view, error) {
	definition, err := submitted.parse()
	if err != nil {
		return nil, view{}, err
	}
	if err := s.checkIdentifiers(ctx, definition); err != nil {
		return nil, view{}, err
	}

	workflow := s.workflows.New(user, recordBody{
		Author:      cmp.Or(definition.Author, user.Subject),
		Description: definition.Description,
		Warnings:    definition.Warnings,
		Status:      document.Running,
	})
	folder, err := vos.ParseShort(cmp.Or(definition.Folder, "workflows/"+workflow.Ident))
	if err != nil {
		return nil, view{}, err
	}
	workflow.Body.Folder = folder.String()
	workflow.Body.Name = cmp.Or(definition.Name, "workflow-"+workflow.Ident[:identCharsInName])

	return workflow, view{Activities: describeActivities(definition)}, nil
}

// checkIdentifiers refuses a workflow that names a tool or a service which the registry does not know.
func (s *Service) checkIdentifiers(ctx context.Context, definition *language.Workflow) error {
	var issues []fault.Issue
	for _, activity := range definition.Activities {
		if activity.Settings["url"] != nil { // The URL is called, so the identifier is never looked up.
			continue
		}
		// An ivo:// identifier may be in the setting "identifier" of an invoke, or in the setting "service" of the command executeQuery.
		// The latter must name a database that speaks the Table Access Protocol (TAP).
		issues = append(issues, s.checkIdentifier(ctx, activity.Settings["identifier"], anyStandard)...)
		issues = append(issues, s.checkIdentifier(ctx, activity.Settings["service"], tapclient.StandardID)...)
	}

	if len(issues) > 0 {
		return fault.FromIssues(fault.Invalid, issues...)
	}
	return nil
}

// checkIdentifier returns an issue if a setting is a constant identifier that the registry does not know.
// It ignores any other failure of the registry, since the step looks the identifier up again. setting may be nil.
func (s *Service) checkIdentifier(ctx context.Context, setting *language.Template, standard string) []fault.Issue {
	identifier, _ := setting.Constant()
	if !document.IsRegistryIdentifier(identifier) {
		return nil
	}

	_, err := s.settings.Registry.Resolve(ctx, identifier, standard)
	if fault.CodeOf(err) == fault.NotFound {
		return []fault.Issue{{Line: setting.Line, Text: err.Error()}}
	}
	return nil
}

// start stores a prepared workflow, and enqueues its task.
func (s *Service) start(ctx context.Context, workflow *record, firstView view, submitted submission) error {
	sealed, err := s.seal.Seal(ctx, s.workflows.TaskName(workflow.Ident), submitted)
	if err != nil {
		return err
	}

	changes := []store.Change{
		store.PutRecord(store.Item{Key: s.workflows.Key(workflow.Ident, sourceKey)}, sealed),
		store.PutRecord(store.Item{Key: s.workflows.Key(workflow.Ident, viewKey)}, firstView),
	}
	if err := store.Check(changes...); err != nil {
		return fault.New(fault.OverLimit, "the workflow and its values are too large to be stored; keep data in files")
	}

	return store.RetryOnConflict(ctx, func() error {
		return s.workflows.SaveAndEnqueue(ctx, workflow, changes...)
	})
}

// cancel marks a workflow as stopping. The handler then stops the jobs, and ends the workflow. It is harmless to cancel twice.
func (s *Service) cancel(ctx context.Context, user identity.Identity, ident string) error {
	_, err := s.workflows.Change(ctx, user, ident, func(workflow *record) error {
		status := workflow.Body.Status
		if status.Ended() && status != document.Cancelled {
			return fault.New(fault.WrongStatus, "the workflow has already ended, and is %s", status)
		}

		workflow.Body.Stopping = !status.Ended()
		workflow.Body.Revision++
		return nil
	})
	return err
}

// resume lets each step that has failed, or was cancelled, try again. It is harmless to resume a running workflow.
func (s *Service) resume(ctx context.Context, user identity.Identity, ident string) error {
	_, err := s.workflows.Change(ctx, user, ident, func(workflow *record) error {
		if workflow.Body.Stopping {
			return fault.New(fault.WrongStatus, "the workflow is still stopping; resume it once it is CANCELLED")
		}
		if workflow.Body.Status == document.Completed {
			return fault.New(fault.WrongStatus, "the workflow is COMPLETED, and has nothing left to do")
		}

		if workflow.Body.Status.Ended() {
			markResumed(workflow)
		}
		return nil
	})
	return err
}
