package plannerapi

import (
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

// params are the parameters of a query or a form, by their names in upper case.
type params map[string][]string

func (p params) add(encoded string) error {
	values, err := url.ParseQuery(encoded)
	if err != nil {
		return fault.New(fault.Invalid, "the parameters cannot be read: %v", err)
	}
	for name, list := range values {
		p.put(name, list...)
	}
	return nil
}

func (p params) put(name string, values ...string) {
	name = strings.ToUpper(name)
	p[name] = append(p[name], values...)
}

func (p params) has(name string) bool { return len(p[name]) > 0 }

// text returns a parameter that may be given once, or nothing.
func (p params) text(name string) (string, error) {
	switch values := p[name]; {
	case len(values) == 0:
		return "", nil
	case slices.ContainsFunc(values, func(v string) bool { return v != values[0] }):
		return "", badParam(name, "is given twice")
	default:
		return values[0], nil
	}
}

// integer returns a parameter that is a whole number of at least least, or else fallback if it is absent.
func (p params) integer(name string, least, fallback int64) (int64, error) {
	text, err := p.text(name)
	if err != nil || !p.has(name) {
		return fallback, err
	}
	n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	if err != nil || n < least {
		return 0, badParam(name, fault.Quote(text)+" is not a whole number of at least "+strconv.FormatInt(least, 10))
	}
	return n, nil
}

func (p params) instant(name string) (t time.Time, err error) {
	text, err := p.text(name)
	if err != nil {
		return t, err
	}
	if t, err = iso8601.ParseInstant(text); err != nil {
		return t, badParam(name, err.Error())
	}
	return t, nil
}

// is reports whether a parameter is given that has only one allowed value.
func (p params) is(name, value string) (bool, error) {
	text, err := p.text(name)
	if err == nil && p.has(name) && !strings.EqualFold(text, value) {
		err = badParam(name, fault.Quote(text)+" is not "+value)
	}
	return p.has(name), err
}

// only refuses a parameter that would otherwise be ignored in silence.
func (p params) only(known ...string) error {
	for _, name := range slices.Sorted(maps.Keys(p)) {
		if !slices.Contains(known, name) {
			return badParam(fault.Clip(name, 80), "unknown parameter; "+yamldoc.Suggest(name, known))
		}
	}
	return nil
}

func badParam(name, text string) error {
	return fault.At(fault.Invalid, fault.Issue{Path: name, Text: text})
}

// addParts reads a multipart form, in which the value "param:name" stands for the part of that name.
func (p params) addParts(parts *multipart.Reader) error {
	for {
		part, err := parts.NextPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF means that the form was cut short
			break
		}
		var content []byte
		if err == nil {
			content, err = io.ReadAll(part)
		}
		if err != nil {
			return fault.New(fault.Invalid, "the multipart form cannot be read: %v", err)
		}
		p.put(part.FormName(), string(content))
	}
	for name, values := range p {
		if target, refers := strings.CutPrefix(strings.ToUpper(values[0]), "PARAM:"); refers && target != name && p.has(target) {
			p[name] = p[target]
			delete(p, target)
		}
	}
	return nil
}
