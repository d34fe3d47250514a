package portal

import (
	"cmp"
	"encoding/json"
	"io/fs"
	"net/url"
	"os"
	"path"
	"regexp"
	"strings"

	"github.com/execplan/execplan/examples"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

type askPage struct {
	Form url.Values
	// Wrong has what is wrong with each field. What belongs to none is under the empty name.
	Wrong map[string]string
}

func (v *visit) ask() error {
	if _, err := v.planner.Quota(v.Context()); err != nil { // which has a stranger sign in first
		return err
	}
	return v.show("ask", "Ask", askPage{Form: url.Values{"cores": {"1"}, "memory": {"1"}, "duration": {"1h"}, "save": {"on"}}})
}

type mapping = map[string]any

// requestOf leaves the fields as text, since it is the planner that reads them.
func requestOf(form url.Values) []byte {
	given := func(field string) any {
		if text := strings.TrimSpace(form.Get(field)); text != "" {
			return text
		}
		return nil
	}
	executable := mapping{"type": document.OCIContainer, "spec": mapping{"image": form.Get("image"), "command": given("command")}}
	isNotebook := form.Get("kind") == "notebook"
	if isNotebook {
		executable = mapping{"type": document.JupyterNotebook, "spec": mapping{"notebook": form.Get("notebook"), "requirements": given("requirements"), "mode": given("mode")}}
	}
	var storage, volumes, extras []mapping
	mount := func(name string, kind document.Type, spec mapping) {
		storage, volumes = append(storage, mapping{"name": name, "type": kind, "spec": spec}), append(volumes, mapping{"resource": name, "path": "/" + name})
	}
	switch data, _ := given("data").(string); {
	case strings.HasPrefix(data, "http://"), strings.HasPrefix(data, "https://"), document.IsIdentifier(data):
		mount("data", document.HTTPStorage, mapping{"url": data})
	case strings.HasPrefix(data, "s3://"):
		bucket, prefix, _ := strings.Cut(strings.TrimPrefix(data, "s3://"), "/")
		mount("data", document.AmazonS3, mapping{"bucket": bucket, "path": prefix})
	case strings.HasPrefix(data, vos.Scheme):
		mount("data", document.VOSpaceStorage, mapping{"path": data})
	case data != "":
		mount("data", document.PersistentStorage, mapping{"path": strings.TrimPrefix(data, vos.Mark)})
	}
	if form.Has("save") && !isNotebook {
		mount("results", document.PersistentStorage, nil)
	}
	if kind := given("accelerator"); kind != nil {
		extras = []mapping{{"type": kind}}
	}
	start := given("start")
	if start != nil { // the script says in which zone the browser meant it
		start = start.(string) + cmp.Or(form.Get("zone"), "Z") + "/" + cmp.Or(form.Get("within"), "PT0S")
		start = strings.TrimSuffix(start.(string), "/PT0S")
	}
	text, _ := json.Marshal(mapping{ // of text
		"name": given("name"), "executable": executable, "datetime": mapping{"start": start, "minduration": given("duration")},
		"resources": mapping{"compute": mapping{"mincores": given("cores"), "minmemory": given("memory"), "volumes": volumes, "extras": extras}, "storage": storage},
	})
	return text
}

var fieldsByKey = map[string]string{
	"name": "name", "image": "image", "command": "command", "notebook": "notebook", "requirements": "requirements",
	"mincores": "cores", "minmemory": "memory", "start": "start", "minduration": "duration",
}

// readAsk returns the form's request as YAML, or else shows the form again with its mistakes.
func (v *visit) readAsk(then func(text string) error) error {
	reading, err := request.Read(requestOf(v.PostForm))
	problem, _ := problemOf(err)
	page := askPage{v.PostForm, map[string]string{}}
	for _, issue := range problem.Errors {
		field := fieldsByKey[issue.Path[strings.LastIndex(issue.Path, ".")+1:]]
		if strings.Contains(issue.Path, ".storage") {
			field = "data"
		}
		if page.Wrong[field] = issue.Text; field == "command" { // which here cannot be a list
			page.Wrong[field] = strings.Replace(issue.Text, `a list, such as [/bin/sh, -c, "..."]`, "sh -c '...'", 1)
		}
	}
	if err != nil && len(page.Wrong) == 0 {
		return err
	}
	if needed := cmp.Or(map[string]string{"notebook": "notebook"}[v.PostFormValue("kind")], "image"); strings.TrimSpace(v.PostFormValue(needed)) == "" {
		page.Wrong[needed] = "say what to run"
	}
	if len(page.Wrong) > 0 {
		return v.show("ask", "Ask", page)
	}
	return then(asYAML(reading.Request))
}

var typeRoot = regexp.MustCompile(`(?m)^(\s*(?:- )?type: )"?https://www\.purl\.org/ivoa\.net/[\w-]+/([\w-]+)"?$`)

// asYAML writes each type by its last segment, as people do.
func asYAML(r document.Request) string {
	text, _ := yamldoc.Marshal(r) // of a document that was read
	return typeRoot.ReplaceAllString(string(text), "$1$2")
}

func (v *visit) planForm() error { return v.readAsk(v.plan) }

func (v *visit) editForm() error {
	if v.PostForm.Has("request") {
		return v.edit(v.PostFormValue("request"), nil)
	}
	return v.readAsk(func(text string) error { return v.edit(text, nil) })
}

const useCases, firstExample = "use-cases", "5-simple-container.yaml"

type editorPage struct {
	Text     string
	Mistakes []mistake
	Examples []string
}

type mistake struct {
	fault.Issue
	Source string
}

func (v *visit) editor() error {
	if _, err := v.planner.Quota(v.Context()); err != nil {
		return err
	}
	text, err := examples.UseCases.ReadFile(path.Join(useCases, path.Base(cmp.Or(v.FormValue("example"), firstExample))))
	if err != nil {
		return fault.New(fault.NotFound, "There is no such example.")
	}
	return v.edit(string(text), nil)
}

func editing(text string, issues []fault.Issue) editorPage {
	page, lines := editorPage{Text: text}, strings.Split(text, "\n")
	for _, issue := range issues {
		m := mistake{Issue: issue}
		if issue.Line > 0 && issue.Line <= len(lines) {
			m.Source = fault.Clip(strings.TrimSpace(lines[issue.Line-1]), 100)
		}
		page.Mistakes = append(page.Mistakes, m)
	}
	return page
}

func (v *visit) edit(text string, issues []fault.Issue) error {
	page := editing(text, issues)
	names, _ := fs.Glob(examples.UseCases, useCases+"/*.yaml") // with a pattern that is sound
	for _, name := range names {
		page.Examples = append(page.Examples, path.Base(name))
	}
	return v.show("editor", "Write a request", page)
}

func (v *visit) copyExamples() error {
	if err := v.put(vos.Path{document.Home}, func(dir string) error { return os.CopyFS(dir, examples.UseCases) }); err != nil {
		return err
	}
	return v.goTo(v.at("/files?path=/~/" + useCases))
}
