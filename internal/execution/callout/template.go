// Package callout holds the rules of callouts: what a message says, and when it is sent again.
package callout

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
)

// Values are what a template's markers stand for.
type Values struct {
	Name, Ident, Link, Endpoint string
	Status                      document.Status
	ExitCode                    *int
	Date                        time.Time
}

const exitCodeMarker = "job.exitcode"

// Markers are the names that a template may use between {{ and }}.
var Markers = []string{"job.name", "job.ident", "job.status", "job.link", "job.endpoint", exitCodeMarker, "system.date"}

func (v Values) text(marker string) string {
	if marker == exitCodeMarker && v.ExitCode != nil {
		return strconv.Itoa(*v.ExitCode)
	}
	return map[string]string{"job.name": v.Name, "job.ident": v.Ident, "job.status": string(v.Status), "job.link": v.Link, "job.endpoint": v.Endpoint, "system.date": iso8601.Format(v.Date)}[marker]
}

const defaultContent = `
name: {{job.name}}
ident: {{job.ident}}
status: {{job.status}}
link: {{job.link}}
exitcode: {{job.exitcode}}
date: {{system.date}}`

// maxMarkers bounds how far a long name can swell a message.
const maxMarkers = 100

// While a template is parsed, each marker's braces are these two private-use
// characters, which are plain text in YAML, JSON and a form alike.
const opening, closing = "\ue000", "\ue001"

var (
	marker    = regexp.MustCompile(`\{\{\s*([^{}]*?)\s*\}\}`)
	disguised = regexp.MustCompile(opening + `[a-z.]*` + closing)
	formStart = regexp.MustCompile(`^[^\s:=]+=`)
)

var linkMarker = regexp.MustCompile(`(?i)\{\{\s*job\.link\s*\}\}`)

// LinkingTo returns a template whose link is to the job on the planner at base, whichever planner sends it.
func LinkingTo(base, content string) string {
	return linkMarker.ReplaceAllLiteralString(cmp.Or(content, defaultContent), base+"/jobs/{{job.ident}}")
}

// UnknownMarkers returns the markers of a template that stand for nothing.
func UnknownMarkers(content string) (unknown []string) {
	for _, m := range marker.FindAllStringSubmatch(content, maxMarkers) {
		if !slices.Contains(Markers, strings.ToLower(m[1])) {
			unknown = append(unknown, m[1])
		}
	}
	return unknown
}

// Render returns the body of a message, as YAML, JSON or a form.
//
// Putting the values into the template's text would let a job's name add a field. So the template
// is parsed first, the values go into the parsed fields, and the result is written out afresh.
// Whether it can be rendered therefore depends on the template alone.
func Render(content, contentType string, v Values) ([]byte, error) {
	content = marker.ReplaceAllStringFunc(cmp.Or(strings.TrimSpace(content), defaultContent), func(m string) string {
		return opening + strings.ToLower(marker.FindStringSubmatch(m)[1]) + closing
	})
	if strings.Contains(content, "{{") {
		return nil, errors.New("a marker has {{ and no }}")
	}
	if strings.Count(content, opening) > maxMarkers {
		return nil, errTooManyMarkers
	}
	if contentType == document.AsForm && formStart.MatchString(content) {
		return v.fillForm(content)
	}

	doc, err := yamldoc.Parse([]byte(content + "\n"))
	if err != nil {
		return nil, errors.New(strings.NewReplacer(opening, "{{", closing, "}}").Replace(err.Error()))
	}
	root := doc.Root()
	if !root.IsMapping() {
		return nil, errors.New(`it must be a list of names and values, such as "status: {{job.status}}"`)
	}
	if slices.ContainsFunc(root.Keys(), disguised.MatchString) {
		return nil, errMarkerAsName
	}
	// An alias repeats the markers of its anchor.
	if bytes.Count(root.JSON(func(string, bool) (any, bool) { return nil, false }), []byte(opening)) > maxMarkers {
		return nil, errTooManyMarkers
	}
	if contentType == document.AsForm {
		return v.mappingAsForm(root)
	}
	filled := root.JSON(v.fillScalar)
	if contentType == document.AsJSON {
		return filled, nil
	}
	return yamldoc.Marshal(filled)
}

var (
	errMarkerAsName   = errors.New("a marker may stand for a value, and not for a field's name")
	errTooManyMarkers = fmt.Errorf("it has more than the limit of %d markers", maxMarkers)
)

func (v Values) fill(text string) string {
	return disguised.ReplaceAllStringFunc(text, func(m string) string { return v.text(m[len(opening) : len(m)-len(closing)]) })
}

// fillScalar gives text, except that an exit code that stands alone, unquoted, is a number or null.
func (v Values) fillScalar(text string, quoted bool) (_ any, changed bool) {
	if text == opening+exitCodeMarker+closing && !quoted {
		return v.ExitCode, true
	}
	return v.fill(text), disguised.MatchString(text)
}

func (v Values) fillForm(content string) ([]byte, error) {
	var fields []string
	for field := range strings.FieldsFuncSeq(content, func(r rune) bool { return r == '&' || r == '\n' }) {
		rawName, rawValue, _ := strings.Cut(strings.TrimSpace(field), "=")
		name, badName := url.QueryUnescape(rawName)
		value, badValue := url.QueryUnescape(rawValue)
		if err := errors.Join(badName, badValue); err != nil {
			return nil, err
		} else if disguised.MatchString(name) {
			return nil, errMarkerAsName
		}
		fields = append(fields, v.formField(name, value))
	}
	return []byte(strings.Join(fields, "&")), nil
}

func (v Values) mappingAsForm(root yamldoc.Value) ([]byte, error) {
	var fields []string
	for _, pair := range root.Pairs(yamldoc.MaxValues) {
		if pair.Value.Present() && !pair.Value.IsText() {
			return nil, fmt.Errorf("a form cannot hold the list or mapping in %s", pair.Value.Path)
		}
		fields = append(fields, v.formField(pair.Key, pair.Value.Text()))
	}
	return []byte(strings.Join(fields, "&")), nil
}

func (v Values) formField(name, value string) string {
	return url.QueryEscape(name) + "=" + url.QueryEscape(v.fill(value))
}
