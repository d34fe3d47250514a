// Package callout holds the rules of callouts, which are the messages that the planner sends when a job's status changes.
// It decides what a message says, and when it is sent again.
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

// Values are what the markers of a template stand for. A marker is a name in double braces, such as {{job.name}}.
type Values struct {
	Name  string
	Ident string
	// Link is the URL of the job in the planner's API.
	Link string
	// Endpoint is the URL that opens an interactive job in a browser. It is set only in the message for RUNNING.
	Endpoint string
	Status   document.Status
	ExitCode *int
	// Date is when the job reached Status, and not when the message is sent.
	Date time.Time
}

const (
	nameMarker     = "job.name"
	identMarker    = "job.ident"
	statusMarker   = "job.status"
	linkMarker     = "job.link"
	endpointMarker = "job.endpoint"
	exitCodeMarker = "job.exitcode"
	dateMarker     = "system.date"
)

// Markers are the names that a template may use between {{ and }}.
var Markers = []string{nameMarker, identMarker, statusMarker, linkMarker, endpointMarker, exitCodeMarker, dateMarker}

// textOf returns the text for a marker. It is empty for an unknown marker, and for a missing exit code.
func (v Values) textOf(marker string) string {
	switch marker {
	case nameMarker:
		return v.Name
	case identMarker:
		return v.Ident
	case statusMarker:
		return string(v.Status)
	case linkMarker:
		return v.Link
	case endpointMarker:
		return v.Endpoint
	case dateMarker:
		return iso8601.Format(v.Date)
	case exitCodeMarker:
		if v.ExitCode != nil {
			return strconv.Itoa(*v.ExitCode)
		}
	}
	return ""
}

const defaultTemplate = `
name: {{job.name}}
ident: {{job.ident}}
status: {{job.status}}
link: {{job.link}}
exitcode: {{job.exitcode}}
date: {{system.date}}`

// maxMarkers limits the markers in one template. Without a limit, many copies of a long job name could make a huge message.
const maxMarkers = 100

// Braces have a meaning in YAML and JSON. So before a template is parsed, each marker is turned into a placeholder,
// which has these two private-use characters in the place of the braces. The two are plain text in YAML, JSON and forms.
// Unicode gives a private-use character no meaning, so ordinary text does not have one.
const (
	placeholderStart = "\ue000"
	placeholderEnd   = "\ue001"
)

var (
	// markerPattern matches a marker such as {{ job.name }}, and captures the name without the spaces around it.
	markerPattern      = regexp.MustCompile(`\{\{\s*([^{}]*?)\s*\}\}`)
	linkMarkerPattern  = regexp.MustCompile(`(?i)\{\{\s*job\.link\s*\}\}`)
	placeholderPattern = regexp.MustCompile(placeholderStart + `[a-z.]*` + placeholderEnd)
	// formPattern matches a template that is written as name=value, and not as YAML or JSON.
	formPattern = regexp.MustCompile(`^[^\s:=]+=`)
)

var (
	errMarkerAsName   = errors.New("a marker may stand for a value, and not for a field's name")
	errTooManyMarkers = fmt.Errorf("it has more than the limit of %d markers", maxMarkers)
)

// WithLinkTo rewrites a template so that {{job.link}} leads to the job on the planner at baseURL, whichever planner sends the message.
func WithLinkTo(baseURL, template string) string {
	return linkMarkerPattern.ReplaceAllLiteralString(cmp.Or(template, defaultTemplate), baseURL+"/jobs/{{job.ident}}")
}

// UnknownMarkers returns the names in a template that are not among Markers.
func UnknownMarkers(template string) []string {
	var unknown []string
	for _, match := range markerPattern.FindAllStringSubmatch(template, maxMarkers) {
		name := match[1]
		if !slices.Contains(Markers, strings.ToLower(name)) {
			unknown = append(unknown, name)
		}
	}
	return unknown
}

// Render returns the body of a message, as YAML, JSON or a form. An empty template means the default one.
// A form is what a browser posts: name=value&name=value.
//
// If the values were put into the template's text, a job's name could add a field to the message. So the template
// is parsed first, the values go into the parsed fields, and the result is encoded again.
// Whether rendering succeeds therefore depends only on the template, and never on the values.
func Render(template, contentType string, values Values) ([]byte, error) {
	template = cmp.Or(strings.TrimSpace(template), defaultTemplate)
	template = markerPattern.ReplaceAllStringFunc(template, toPlaceholder)
	if strings.Contains(template, "{{") {
		return nil, errors.New("a marker has {{ and no }}")
	}
	if strings.Count(template, placeholderStart) > maxMarkers {
		return nil, errTooManyMarkers
	}
	if contentType == document.AsForm && formPattern.MatchString(template) {
		return values.renderForm(template)
	}

	mapping, err := parseMapping(template)
	if err != nil {
		return nil, err
	}
	switch contentType {
	case document.AsForm:
		return values.renderMappingAsForm(mapping)
	case document.AsJSON:
		return mapping.JSON(values.fillScalar), nil
	default:
		return yamldoc.Marshal(mapping.JSON(values.fillScalar))
	}
}

func toPlaceholder(marker string) string {
	name := markerPattern.FindStringSubmatch(marker)[1]
	return placeholderStart + strings.ToLower(name) + placeholderEnd
}

// parseMapping parses and checks a template in YAML or JSON, whose markers have been turned into placeholders.
func parseMapping(template string) (yamldoc.Value, error) {
	doc, err := yamldoc.Parse([]byte(template + "\n"))
	if err != nil {
		// The message may quote the template, so it must show the braces that the user wrote.
		restoreBraces := strings.NewReplacer(placeholderStart, "{{", placeholderEnd, "}}")
		return yamldoc.Value{}, errors.New(restoreBraces.Replace(err.Error()))
	}

	mapping := doc.Root()
	if !mapping.IsMapping() {
		return yamldoc.Value{}, errors.New(`it must be a list of names and values, such as "status: {{job.status}}"`)
	}
	if slices.ContainsFunc(mapping.Keys(), placeholderPattern.MatchString) {
		return yamldoc.Value{}, errMarkerAsName
	}

	// A YAML alias repeats the markers of its anchor, so they are counted again with the aliases expanded.
	expanded := mapping.JSON(keepScalar)
	if bytes.Count(expanded, []byte(placeholderStart)) > maxMarkers {
		return yamldoc.Value{}, errTooManyMarkers
	}
	return mapping, nil
}

// keepScalar is a yamldoc.ReplaceFunc that replaces nothing.
func keepScalar(string, bool) (any, bool) { return nil, false }

// fill replaces each placeholder in text with its value.
func (v Values) fill(text string) string {
	return placeholderPattern.ReplaceAllStringFunc(text, func(placeholder string) string {
		return v.textOf(strings.Trim(placeholder, placeholderStart+placeholderEnd))
	})
}

// fillScalar is a yamldoc.ReplaceFunc. A scalar with placeholders becomes text, with one exception:
// an exit code that stands alone, without quotes, becomes a number or null.
func (v Values) fillScalar(text string, quoted bool) (value any, replaced bool) {
	if text == placeholderStart+exitCodeMarker+placeholderEnd && !quoted {
		return v.ExitCode, true
	}
	return v.fill(text), placeholderPattern.MatchString(text)
}

// renderForm renders a template of name=value fields, which are separated by ampersands or line breaks.
func (v Values) renderForm(template string) ([]byte, error) {
	isSeparator := func(char rune) bool { return char == '&' || char == '\n' }

	var fields []string
	for field := range strings.FieldsFuncSeq(template, isSeparator) {
		escapedName, escapedValue, _ := strings.Cut(strings.TrimSpace(field), "=")
		name, nameErr := url.QueryUnescape(escapedName)
		value, valueErr := url.QueryUnescape(escapedValue)
		if err := errors.Join(nameErr, valueErr); err != nil {
			return nil, err
		}
		if placeholderPattern.MatchString(name) {
			return nil, errMarkerAsName
		}
		fields = append(fields, v.formField(name, value))
	}
	return []byte(strings.Join(fields, "&")), nil
}

func (v Values) renderMappingAsForm(mapping yamldoc.Value) ([]byte, error) {
	var fields []string
	for _, pair := range mapping.Pairs(yamldoc.MaxValues) {
		if pair.Value.IsList() || pair.Value.IsMapping() {
			return nil, fmt.Errorf("a form cannot hold the list or mapping in %s", pair.Value.Path)
		}
		fields = append(fields, v.formField(pair.Key, pair.Value.Text()))
	}
	return []byte(strings.Join(fields, "&")), nil
}

// formField fills the placeholders of a value, and returns the escaped name=value.
func (v Values) formField(name, value string) string {
	return url.QueryEscape(name) + "=" + url.QueryEscape(v.fill(value))
}
