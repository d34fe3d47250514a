package workflow

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/web"
)

var errFileNotGiven = finalErrorf("the tool asks for files of yours that you did not give it")

// runTool runs one operation of a registered tool as a job. The tool's description has the template of that job.
func (a attempt) runTool(identifier, descriptionURL, operationName string) (any, error) {
	return a.runJob(func() (document.Request, error) {
		return a.buildToolRequest(identifier, descriptionURL, operationName)
	})
}

// buildToolRequest returns the request for a tool's job. It also notes in the step which of the job's results is the answer.
func (a attempt) buildToolRequest(identifier, descriptionURL, operationName string) (document.Request, error) {
	operation, err := a.fetchOperation(descriptionURL, operationName)
	if err != nil {
		return document.Request{}, fmt.Errorf("the description of %s: %w", identifier, err)
	}
	access := &toolAccess{plannerURL: a.run.clients.Planner.URL, givenPlaces: map[string]bool{}}
	arguments, err := a.evaluateArguments(operation, access)
	if err != nil {
		return document.Request{}, err
	}

	// The tool's template sees only its arguments, and none of the workflow's variables.
	inTool := a
	inTool.values = arguments
	jobRequest, err := inTool.buildJobRequest(operation.Job, access)
	if err != nil {
		return document.Request{}, fmt.Errorf("%s: %w", identifier, err)
	}

	a.step.ResultName = operation.Result
	return jobRequest, nil
}

func (a attempt) fetchOperation(descriptionURL, name string) (language.Operation, error) {
	description, _, err := a.fetch(web.Client{Transport: a.run.clients.Outside}, web.Call{URL: descriptionURL})
	if err != nil {
		return language.Operation{}, err
	}
	return language.ReadOperation(description, name)
}

// evaluateArguments returns the value of each of an operation's inputs, by name.
// It records in access the files that the activity passes, but not a file that is only a default value in the tool.
func (a attempt) evaluateArguments(operation language.Operation, access *toolAccess) (map[string]any, error) {
	templates, err := matchInputs(a.activity.Inputs, operation)
	if err != nil {
		return nil, err
	}

	arguments := map[string]any{}
	for _, parameter := range operation.Inputs {
		value, err := templates[parameter.Name].Fill(a.urlFiller().ForType(parameter.Type))
		if err != nil {
			return nil, err
		}
		isGiven := value != nil
		if !isGiven {
			value = parameter.Value
		}
		if value == nil {
			return nil, finalErrorf("the operation's input %s: it is missing", parameter.Name)
		}

		value, err = parameter.Type.Fit(value)
		if err != nil {
			return nil, finalErrorf("the operation's input %s: %w", parameter.Name, err)
		}
		arguments[parameter.Name] = value
		if isGiven {
			access.allowFilesIn(value)
		}
	}
	return arguments, nil
}

// matchInputs returns an activity's inputs under the names that an operation has for them.
// An input that has no name of its own is matched by its position.
func matchInputs(inputs []language.Input, operation language.Operation) (map[string]*language.Template, error) {
	var names []string
	for _, parameter := range operation.Inputs {
		names = append(names, parameter.Name)
	}

	templates := map[string]*language.Template{}
	for i, input := range inputs {
		name := input.Name
		if input.Positional && i < len(names) {
			name = names[i]
		}
		if !slices.Contains(names, name) {
			known := cmp.Or(strings.Join(names, ", "), "none")
			return nil, finalErrorf("the operation has no input %s; it takes %s", fault.Quote(name), known)
		}
		templates[name] = input.Value
	}
	return templates, nil
}

// toolAccess limits what a tool's job may reach. Someone else has written the tool, but the job runs as the workflow's owner.
// So the job may use the owner's identity only for the files that the owner has given to the tool.
type toolAccess struct {
	plannerURL string
	// givenPlaces has the places of the files that the owner has given.
	givenPlaces map[string]bool
}

// allowFilesIn allows every file in a value, at any depth.
func (t *toolAccess) allowFilesIn(value any) {
	script.MapLeaves(value, func(leaf any) any {
		if file, isFile := leaf.(script.File); isFile {
			t.givenPlaces[file.Place] = true
		}
		return leaf
	})
}

// checkFile checks a file that an expression in the tool's template has produced.
func (t *toolAccess) checkFile(file script.File) error {
	if t.mayUseOwnersIdentity(file.Place) && !t.givenPlaces[file.Place] {
		return errFileNotGiven
	}
	return nil
}

// checkRequest checks that the tool's request names no notebook file or storage that would be opened with the owner's identity.
func (t *toolAccess) checkRequest(jobRequest document.Request) error {
	notebook := jobRequest.Notebook()
	if t.mayUseOwnersIdentity(notebook.Source) || t.mayUseOwnersIdentity(notebook.Requirements) {
		return errFileNotGiven
	}

	for _, storage := range jobRequest.Resources.Storage {
		if storage.PlannerChoosesLocation() { // Such storage holds no existing data.
			continue
		}
		if storage.InLocalVOSpace() || t.mayUseOwnersIdentity(storage.Spec.Endpoint) {
			return errFileNotGiven
		}
	}
	return nil
}

// mayUseOwnersIdentity reports whether the owner's identity might be used to open a place.
// That is so for every place except a URL outside this planner. An empty place names nothing to open.
func (t *toolAccess) mayUseOwnersIdentity(place string) bool {
	if place == "" {
		return false
	}
	return !script.IsURL(place) || strings.HasPrefix(place, t.plannerURL+"/")
}
