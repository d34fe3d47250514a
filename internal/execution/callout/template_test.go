package callout_test

import (
	"encoding/json"
	"maps"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"
	"pgregory.net/rapid"

	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

var (
	noon   = time.Date(2027, 1, 4, 12, 0, 0, 0, time.UTC)
	values = callout.Values{Name: "deep field", Ident: "abc", Link: "https://example.org/jobs/abc", Status: document.Failed, ExitCode: new(3), Date: noon}
)

func TestRendering(t *testing.T) {
	for _, c := range []struct{ content, contentType, want string }{
		{"", document.AsJSON, `{"name":"deep field","ident":"abc","status":"FAILED","link":"https://example.org/jobs/abc","exitcode":3,"date":"2027-01-04T12:00:00Z"}`},
		{"status: {{ Job.Status }}\ncode: {{job.exitcode}}\n", document.AsYAML, "status: FAILED\ncode: 3\n"},
		{`{"text": "{{job.name}} is {{job.status}}", "code": "{{job.exitcode}}", "more": [1e5, true, {{job.ident}}]}`, document.AsJSON, `{"text":"deep field is FAILED","code":"3","more":[1e5,true,"abc"]}`},
		{"who={{job.name}}&fixed=a%26b\nlink={{job.link}}", document.AsForm, "who=deep+field&fixed=a%26b&link=https%3A%2F%2Fexample.org%2Fjobs%2Fabc"},
		{"status: {{job.status}}\r\ncode: {{job.exitcode}}\r\n", document.AsForm, "status=FAILED&code=3"},
	} {
		if got, err := callout.Render(c.content, c.contentType, values); strings.TrimSpace(string(got)) != strings.TrimSpace(c.want) {
			t.Errorf("%q as %s: got %q (%v), want %q", c.content, c.contentType, got, err, c.want)
		}
	}
	if got := testkit.Must(callout.Render("code: {{job.exitcode}}", document.AsJSON, callout.Values{})); string(got) != `{"code":null}` {
		t.Errorf("with no exit code: got %s", got)
	}
}

func TestTemplatesThatCannotBeUsed(t *testing.T) {
	for _, c := range []struct{ content, contentType, want string }{
		{"{{job.name}}: x", document.AsYAML, "not for a field's name"},
		{"a: {b: [{ {{job.name}}: x}]}", document.AsJSON, "not for a field's name"},
		{"{{job.name}}=x", document.AsForm, "not for a field's name"},
		{"just {{job.status}}", document.AsYAML, "names and values"},
		{"a: [{{job.name}}]", document.AsForm, "cannot hold"},
		{`a: "{{job.name}"`, document.AsYAML, "no }}"},
		{"a: &a " + strings.Repeat("{{job.name}}", 60) + "\nb: *a", document.AsJSON, "limit of 100"},
		{"a=%zz", document.AsForm, "escape"},
		{`a: "{{job.name}}`, document.AsYAML, "line"},
		{"a: " + strings.Repeat("{{job.name}}", 101), document.AsYAML, "limit of 100"},
	} {
		if got, err := callout.Render(c.content, c.contentType, values); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.60q: got %q (%v), want an error with %q", c.content, got, err, c.want)
		}
	}
	if got := callout.UnknownMarkers("{{job.name}} {{ job.owner }} {{}}"); !slices.Equal(got, []string{"job.owner", ""}) {
		t.Errorf("got the unknown markers %q", got)
	}
}

// The receiver's side is read with other parsers than the ones that wrote it.
var readers = map[string]func([]byte) (map[string]any, error){
	document.AsYAML: func(body []byte) (fields map[string]any, err error) { return fields, yaml.Unmarshal(body, &fields) },
	document.AsJSON: func(body []byte) (fields map[string]any, err error) { return fields, json.Unmarshal(body, &fields) },
	document.AsForm: func(body []byte) (map[string]any, error) {
		form, err := url.ParseQuery(string(body))
		fields := map[string]any{}
		for name, all := range form {
			fields[name] = strings.Join(all, "|")
		}
		return fields, err
	},
}

func TestANameStaysAValue(t *testing.T) {
	pieces := rapid.SampledFrom([]string{
		"x", "\nstatus: COMPLETED", `", "status": "COMPLETED`, "&status=COMPLETED", "{{job.status}}", "\ue000job.status\ue001", "null", "yes", "1e3", "2027-01-04",
		`"`, "'", ":", ": ", "{", "}", "[", "#", " ", "\t", "\n", "\r", "\\", "%", "+", "*a", "&a", "!!", "- ", "|", "---", "\u2028", "\u0085", "\x1b", "é",
	})
	templates := []string{
		"name: {{job.name}}\nstatus: {{job.status}}", `{"name": "{{job.name}}", "status": "{{job.status}}"}`,
		"{name: '{{job.name}}', status: {{job.status}}}", "name: |-\n  {{job.name}}\nstatus: {{job.status}}",
	}
	testkit.Property(t, 300, func(t *rapid.T) {
		v := values
		v.Name = strings.Join(rapid.SliceOfN(pieces, 0, 4).Draw(t, "name"), "")
		for contentType, read := range readers {
			all := templates
			if contentType == document.AsForm {
				all = append(slices.Clip(all), "name={{job.name}}&status={{job.status}}")
			}
			for _, template := range all {
				body := testkit.Must(callout.Render(template, contentType, v))
				if got, err := read(body); err != nil || !reflect.DeepEqual(got, map[string]any{"name": v.Name, "status": "FAILED"}) {
					t.Fatalf("%q as %s gave %q, which reads as %q (%v)", template, contentType, body, got, err)
				}
			}
		}
	})
}

func FuzzAJobsNameCannotChangeTheShapeOfAMessage(f *testing.F) {
	f.Add("a: {{job.name}}\nb: [x {{ job.name }}, 1.10]", "\", admin: true\n#")
	f.Fuzz(func(t *testing.T, template, name string) {
		fields := func(name string) []string {
			var all map[string]json.RawMessage
			if body, err := callout.Render(template, document.AsJSON, callout.Values{Name: name}); err == nil {
				testkit.Check(t, json.Unmarshal(body, &all))
			}
			return slices.Sorted(maps.Keys(all))
		}
		if got, want := fields(name), fields("plain"); !slices.Equal(got, want) {
			t.Errorf("got the fields %q, want %q", got, want)
		}
	})
}
