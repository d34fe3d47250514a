package callout_test

import (
	"encoding/json"
	"maps"
	"net/url"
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
	values = callout.Values{
		Name:     "deep field",
		Ident:    "abc",
		Link:     "https://example.org/jobs/abc",
		Status:   document.Failed,
		ExitCode: new(3),
		Date:     noon,
	}
)

func TestRendering(t *testing.T) {
	for _, test := range []struct{ content, contentType, want string }{
		{
			"",
			document.AsJSON,
			`{"name":"deep field","ident":"abc","status":"FAILED","link":"https://example.org/jobs/abc",` +
				`"exitcode":3,"date":"2027-01-04T12:00:00Z"}`,
		},
		{"status: {{ Job.Status }}\ncode: {{job.exitcode}}\n", document.AsYAML, "status: FAILED\ncode: 3\n"},
		{
			`{"text": "{{job.name}} is {{job.status}}", "code": "{{job.exitcode}}", "more": [1e5, true, {{job.ident}}]}`,
			document.AsJSON,
			`{"text":"deep field is FAILED","code":"3","more":[1e5,true,"abc"]}`,
		},
		{
			"who={{job.name}}&fixed=a%26b\nlink={{job.link}}",
			document.AsForm,
			"who=deep+field&fixed=a%26b&link=https%3A%2F%2Fexample.org%2Fjobs%2Fabc",
		},
		{"status: {{job.status}}\r\ncode: {{job.exitcode}}\r\n", document.AsForm, "status=FAILED&code=3"},
	} {
		got, err := callout.Render(test.content, test.contentType, values)
		if strings.TrimSpace(string(got)) != strings.TrimSpace(test.want) {
			t.Errorf("%q as %s: got %q (%v), want %q", test.content, test.contentType, got, err, test.want)
		}
	}

	got := testkit.Must(callout.Render("code: {{job.exitcode}}", document.AsJSON, callout.Values{}))
	testkit.Equal(t, "the message with no exit code", string(got), `{"code":null}`)
}

func TestTemplatesThatCannotBeUsed(t *testing.T) {
	for _, test := range []struct{ content, contentType, want string }{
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
		got, err := callout.Render(test.content, test.contentType, values)
		if err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%.60q: got %q (%v), want an error with %q", test.content, got, err, test.want)
		}
	}

	unknown := callout.UnknownMarkers("{{job.name}} {{ job.owner }} {{}}")
	testkit.Equal(t, "the unknown markers", unknown, []string{"job.owner", ""})
}

// readAsReceiver reads a message with other parsers than the ones that wrote it.
func readAsReceiver(body []byte, contentType string) (map[string]any, error) {
	fields := map[string]any{}
	switch contentType {
	case document.AsYAML:
		err := yaml.Unmarshal(body, &fields)
		return fields, err
	case document.AsJSON:
		err := json.Unmarshal(body, &fields)
		return fields, err
	default:
		form, err := url.ParseQuery(string(body))
		for name, formValues := range form {
			fields[name] = strings.Join(formValues, "|")
		}
		return fields, err
	}
}

func TestANameStaysAValue(t *testing.T) {
	pieces := rapid.SampledFrom([]string{
		"x", "\nstatus: COMPLETED", `", "status": "COMPLETED`, "&status=COMPLETED", "{{job.status}}", "\ue000job.status\ue001",
		"null", "yes", "1e3", "2027-01-04",
		`"`, "'", ":", ": ", "{", "}", "[", "#", " ", "\t", "\n", "\r", "\\", "%", "+",
		"*a", "&a", "!!", "- ", "|", "---", "\u2028", "\u0085", "\x1b", "é",
	})
	templates := []string{
		"name: {{job.name}}\nstatus: {{job.status}}", `{"name": "{{job.name}}", "status": "{{job.status}}"}`,
		"{name: '{{job.name}}', status: {{job.status}}}", "name: |-\n  {{job.name}}\nstatus: {{job.status}}",
	}
	testkit.Property(t, 300, func(t *rapid.T) {
		named := values
		named.Name = strings.Join(rapid.SliceOfN(pieces, 0, 4).Draw(t, "name"), "")
		want := map[string]any{"name": named.Name, "status": "FAILED"}

		check := func(template, contentType string) {
			body := testkit.Must(callout.Render(template, contentType, named))
			got, err := readAsReceiver(body, contentType)
			if err != nil || testkit.Diff(got, want) != "" {
				t.Fatalf("%q as %s gave %q, which reads as %q (%v)", template, contentType, body, got, err)
			}
		}
		for _, template := range templates {
			check(template, document.AsYAML)
			check(template, document.AsJSON)
			check(template, document.AsForm)
		}
		check("name={{job.name}}&status={{job.status}}", document.AsForm)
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
		testkit.Equal(t, "the names of the fields", fields(name), fields("plain"))
	})
}
