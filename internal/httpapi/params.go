package httpapi

import (
	"fmt"
	"io"
	"maps"
	"mime/multipart"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/yamldoc"
)

// Params are the parameters of a query or a form. The IVOA's standards ignore the case of a parameter's name,
// so the names are kept in upper case, and callers must pass names to the methods in upper case.
type Params map[string][]string

// ParseParams reads a URL-encoded query or form.
func ParseParams(encoded string) (Params, error) {
	params := Params{}
	if err := params.addEncoded(encoded); err != nil {
		return nil, err
	}
	return params, nil
}

// BadParam returns the error for a parameter that cannot be used. problem is shown after the parameter's name.
func BadParam(name, problem string) error {
	return fault.FromIssues(fault.Invalid, fault.Issue{Path: name, Text: problem})
}

// Has reports whether a parameter is given, even with an empty value.
func (p Params) Has(name string) bool { return len(p[name]) > 0 }

// Get returns the first value of a parameter, or "" if it is absent.
func (p Params) Get(name string) string { return url.Values(p).Get(name) }

// Text returns the value of a parameter, or "" if it is absent. It refuses a parameter that is given with different values.
func (p Params) Text(name string) (string, error) {
	first := p.Get(name)
	for _, value := range p[name] {
		if value != first {
			return "", BadParam(name, "is given twice")
		}
	}
	return first, nil
}

// Int returns a parameter that must be a whole number of at least minimum. It returns fallback if the parameter is absent.
func (p Params) Int(name string, minimum, fallback int64) (int64, error) {
	if !p.Has(name) {
		return fallback, nil
	}
	text, err := p.Text(name)
	if err != nil {
		return 0, err
	}

	number, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	valid := err == nil && number >= minimum
	if !valid {
		return 0, BadParam(name, fmt.Sprintf("%s is not a whole number of at least %d", fault.Quote(text), minimum))
	}
	return number, nil
}

// Time returns a parameter that must be an ISO 8601 instant. It returns the zero time if the parameter is absent.
func (p Params) Time(name string) (time.Time, error) {
	if !p.Has(name) {
		return time.Time{}, nil
	}
	text, err := p.Text(name)
	if err != nil {
		return time.Time{}, err
	}

	instant, err := iso8601.ParseInstant(text)
	if err != nil {
		return time.Time{}, BadParam(name, err.Error())
	}
	return instant, nil
}

// Flag reports whether a parameter is given that has only one possible value, as in ACTION=DELETE.
// allowed is that value. Any other value is refused, but letter case is ignored.
func (p Params) Flag(name, allowed string) (bool, error) {
	if !p.Has(name) {
		return false, nil
	}
	text, err := p.Text(name)
	if err != nil {
		return false, err
	}
	if !strings.EqualFold(text, allowed) {
		return false, BadParam(name, fault.Quote(text)+" is not "+allowed)
	}
	return true, nil
}

// maxShownNameBytes is how much of an unknown parameter's name an error repeats.
const maxShownNameBytes = 80

// AllowOnly refuses a parameter whose name is not among known, so that a misspelt name is not silently ignored.
func (p Params) AllowOnly(known ...string) error {
	for _, name := range slices.Sorted(maps.Keys(p)) {
		if !slices.Contains(known, name) {
			return BadParam(fault.Truncate(name, maxShownNameBytes), "unknown parameter; "+yamldoc.Suggest(name, known))
		}
	}
	return nil
}

func (p Params) add(name string, values ...string) {
	name = strings.ToUpper(name)
	p[name] = append(p[name], values...)
}

func (p Params) addEncoded(encoded string) error {
	parsed, err := url.ParseQuery(encoded)
	if err != nil {
		return fault.New(fault.Invalid, "the parameters cannot be read: %v", err)
	}
	for name, values := range parsed {
		p.add(name, values...)
	}
	return nil
}

func (p Params) addMultipart(parts *multipart.Reader) error {
	for {
		name, content, err := readPart(parts)
		if err == io.EOF { //nolint:errorlint // A wrapped EOF means that the form was cut short.
			break
		}
		if err != nil {
			return fault.New(fault.Invalid, "the multipart form cannot be read: %v", err)
		}
		p.add(name, content)
	}
	p.resolveReferences()
	return nil
}

func readPart(parts *multipart.Reader) (name, content string, err error) {
	part, err := parts.NextPart()
	if err != nil {
		return "", "", err
	}
	data, err := io.ReadAll(part)
	if err != nil {
		return "", "", err
	}
	return part.FormName(), string(data), nil
}

// resolveReferences replaces each value "param:other" by the content of the part named "other", and removes that part.
// This is how clients of UWS upload a file as the value of a parameter.
func (p Params) resolveReferences() {
	for name, values := range p {
		target, isReference := strings.CutPrefix(strings.ToUpper(values[0]), "PARAM:")
		if isReference && target != name && p.Has(target) {
			p[name] = p[target]
			delete(p, target)
		}
	}
}
