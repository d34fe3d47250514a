package portal

import (
	"cmp"
	"encoding/json"
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// askPage is the home page: a form that describes a simple job.
type askPage struct {
	Form url.Values
	// Errors maps the name of a field to what is wrong with it. An error that belongs to no field has the empty name.
	Errors map[string]string
}

func (r *pageRequest) showAskForm() error {
	if err := r.requireUser(); err != nil {
		return err
	}

	// "memory" is in GiB. "save" is the check box that gives the job a folder /results, whose files are kept.
	defaults := url.Values{"cores": {"1"}, "memory": {"1"}, "duration": {"1h"}, "save": {"on"}}
	return r.renderPage("ask", "Ask", askPage{Form: defaults})
}

// planFromForm shows the offers for the posted form.
func (r *pageRequest) planFromForm() error { return r.withFormAsYAML(r.showOffers) }

// withFormAsYAML turns the posted form into a request in YAML, and passes that to next.
// If the form has mistakes, it shows the form again instead.
func (r *pageRequest) withFormAsYAML(next func(requestText string) error) error {
	reading, err := request.Read(requestJSON(r.PostForm))
	fieldErrors := fieldErrorsOf(err)
	if err != nil && len(fieldErrors) == 0 {
		return err
	}

	requiredField := "image"
	if isNotebookForm(r.PostForm) {
		requiredField = "notebook"
	}
	if strings.TrimSpace(r.PostFormValue(requiredField)) == "" {
		fieldErrors[requiredField] = "say what to run"
	}

	if len(fieldErrors) > 0 {
		return r.renderPage("ask", "Ask", askPage{Form: r.PostForm, Errors: fieldErrors})
	}
	return next(requestYAML(reading.Request))
}

// fieldOfKey maps the last key of a path in a request to the field of the form that fills it.
var fieldOfKey = map[string]string{
	"name":         "name",
	"image":        "image",
	"command":      "command",
	"notebook":     "notebook",
	"requirements": "requirements",
	"mincores":     "cores",
	"minmemory":    "memory",
	"start":        "start",
	"minduration":  "duration",
}

// fieldErrorsOf assigns the mistakes in a request to the fields of the form. The map is empty if err lists no mistakes.
func fieldErrorsOf(err error) map[string]string {
	problem, _ := problemOf(err)

	fieldErrors := map[string]string{}
	for _, issue := range problem.Errors {
		lastKey := issue.Path[strings.LastIndex(issue.Path, ".")+1:]
		field := fieldOfKey[lastKey]
		if strings.Contains(issue.Path, ".storage") {
			field = "data"
		}

		text := issue.Text
		if field == "command" {
			// For a command that needs a shell, the planner advises a YAML list. The form's field is plain text, so we reword that.
			text = strings.Replace(text, `a list, such as [/bin/sh, -c, "..."]`, "sh -c '...'", 1)
		}
		fieldErrors[field] = text
	}
	return fieldErrors
}

// object is a JSON object.
type object = map[string]any

// requestJSON turns the form into a request. The values stay text, so that the planner's own reader parses and checks them.
func requestJSON(form url.Values) []byte {
	storage := storageOfForm(form)
	var volumes []object
	for _, resource := range storage {
		volumes = append(volumes, object{"resource": resource.Name, "path": "/" + resource.Name})
	}

	var extras []object
	if accelerator := textOrNil(form, "accelerator"); accelerator != nil {
		extras = []object{{"type": accelerator}}
	}

	compute := object{
		"mincores":  textOrNil(form, "cores"),
		"minmemory": textOrNil(form, "memory"),
		"volumes":   volumes,
		"extras":    extras,
	}
	encoded, _ := json.Marshal(object{ // Objects and lists of strings can always be encoded.
		"name":       textOrNil(form, "name"),
		"executable": executableOfForm(form),
		"datetime":   object{"start": startOfForm(form), "minduration": textOrNil(form, "duration")},
		"resources":  object{"compute": compute, "storage": storage},
	})
	return encoded
}

// textOrNil returns the trimmed text of a field. For an empty field it returns nil, which the planner reads as not given.
func textOrNil(form url.Values, field string) any {
	text := strings.TrimSpace(form.Get(field))
	if text == "" {
		return nil
	}
	return text
}

func isNotebookForm(form url.Values) bool { return form.Get("kind") == "notebook" }

func executableOfForm(form url.Values) object {
	if isNotebookForm(form) {
		spec := object{
			"notebook":     form.Get("notebook"),
			"requirements": textOrNil(form, "requirements"),
			"mode":         textOrNil(form, "mode"),
		}
		return object{"type": document.JupyterNotebook, "spec": spec}
	}

	spec := object{"image": form.Get("image"), "command": textOrNil(form, "command")}
	return object{"type": document.OCIContainer, "spec": spec}
}

// startOfForm returns the start as an instant or an interval of ISO 8601. It returns nil for "as soon as possible".
func startOfForm(form url.Values) any {
	localTime := strings.TrimSpace(form.Get("start"))
	if localTime == "" {
		return nil
	}

	// portal.js sets "zone" to the browser's offset from UTC, such as "+05:30". Without the script, the time is in UTC ("Z").
	start := localTime + cmp.Or(form.Get("zone"), "Z")
	within := form.Get("within") // This duration says how much later the job may start. "PT0S" is zero seconds.
	isExactStart := within == "" || within == "PT0S"
	if isExactStart {
		return start
	}
	return start + "/" + within
}

// formStorage is a storage resource of the form's request. The job sees it in the folder /<Name>.
type formStorage struct {
	Name string        `json:"name"`
	Spec object        `json:"spec"`
	Type document.Type `json:"type"`
}

func storageOfForm(form url.Values) []formStorage {
	var storage []formStorage
	if location := strings.TrimSpace(form.Get("data")); location != "" {
		storageType, spec := parseDataLocation(location)
		storage = append(storage, formStorage{Name: "data", Type: storageType, Spec: spec})
	}
	if form.Has("save") && !isNotebookForm(form) {
		storage = append(storage, formStorage{Name: "results", Type: document.PersistentStorage})
	}
	return storage
}

// parseDataLocation returns the type and spec of the storage that the field "data" names.
// A location without a known scheme is a path in the user's own VOSpace.
func parseDataLocation(location string) (document.Type, object) {
	switch {
	case strings.HasPrefix(location, "http://"), strings.HasPrefix(location, "https://"), document.IsRegistryIdentifier(location):
		return document.HTTPStorage, object{"url": location}
	case strings.HasPrefix(location, "s3://"):
		bucket, prefix, _ := strings.Cut(strings.TrimPrefix(location, "s3://"), "/")
		return document.AmazonS3, object{"bucket": bucket, "path": prefix}
	case strings.HasPrefix(location, vos.Scheme):
		return document.VOSpaceStorage, object{"path": location}
	}
	return document.PersistentStorage, object{"path": strings.TrimPrefix(location, vos.ShortPrefix)}
}
