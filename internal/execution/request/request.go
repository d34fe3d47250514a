// Package request reads the documents that users send, in every form that the
// protocol allows, into the canonical form of package document.
package request

import (
	"cmp"
	"path"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
)

// Limits of a request, beside those of package yamldoc.
const (
	MaxEntries       = 100       // in each list of sections
	MaxArguments     = 1000      // in a command, an entrypoint or an environment
	MaxIdentities    = 10        // each takes time to check
	MaxLoginBytes    = 16 << 10  // in a registry login
	MaxLinks         = 20        // triggers, and callouts
	MaxLinkBytes     = 64 << 10  // of all triggers and callouts, as JSON
	MaxNameBytes     = 1000      // in any name
	MaxContainerSpec = 120 << 10 // bytes as JSON; Linux takes no argument above 128 KiB
)

// Reading is a request that is well formed.
type Reading struct {
	Request document.Request
	// Unknown are the keys and types that are not in the model. Any of them makes the answer NO.
	Unknown  []document.Reason
	Warnings []fault.Issue
}

var wrappers = []string{"request", "offer", "job"}

// Read reads a request. Its error is a fault that gives the path and line of each issue.
func Read(data []byte) (Reading, error) {
	doc, err := yamldoc.Parse(data)
	if err != nil {
		return Reading{}, err
	}
	root := doc.Root(wrappers...)
	if !root.Present() {
		root.Fail("the request is empty")
	}

	var r reader
	r.request(root, root.Fields())
	for _, issue := range doc.Unknown() {
		r.refuse(document.UnknownKey, issue)
	}
	if err := doc.Err(); err != nil {
		return Reading{}, err
	}
	return r.Reading, nil
}

// Within reads a request that is a part of another document, whose mistakes its own become. f are its fields. It must say what to run.
func Within(v yamldoc.Value, f *yamldoc.Fields) document.Request {
	var r reader
	r.request(v, f)
	for _, reason := range r.Unknown {
		v.Add(reason.Issue())
	}
	if r.Request.Executable.Spec == nil && len(r.Unknown) == 0 {
		v.Fail("does not say what to run; give an executable, with its spec")
	}
	return r.Request
}

func (r *reader) request(root yamldoc.Value, f *yamldoc.Fields) {
	r.Request = document.Request{Name: name(f), Sections: document.Sections{
		Executable:     r.executable(f.Get("executable")),
		Resources:      r.resources(f.Get("resources")),
		Datetime:       r.datetimes(f.Get("datetime")),
		Authentication: authentications(f.Get("authentication")),
		Triggers:       links(r, f.Get("triggers"), "trigger", r.trigger),
		Callouts:       links(r, f.Get("callouts"), "callout", r.callout),
	}}
	r.checkSizeOfLinks(root)
	checkWorkspace(f.Get("resources"), r.Request)
}

// ReadStatus reads a document that sets the status of an offer or a job to one of allowed.
func ReadStatus(data []byte, allowed ...string) (string, error) {
	doc, err := yamldoc.Parse(data)
	if err != nil {
		return "", err
	}
	value := doc.Root(wrappers...).Fields().Get("status")
	if !value.Present() {
		value.Fail("is missing; send \"status: %s\"", strings.Join(allowed, `" or "status: `))
	}
	status := value.OneOf(allowed...)
	return status, doc.StrictErr()
}

type reader struct {
	Reading
}

func (r *reader) refuse(code document.Code, issue fault.Issue) {
	r.Unknown = append(r.Unknown, document.Reason{Code: code, Path: issue.Path, Line: issue.Line, Text: issue.Text})
}

// typeOf reads a type that must be among known, and is fallback if left out.
func (r *reader) typeOf(v yamldoc.Value, fallback document.Type, known ...document.Type) (_ document.Type, ok bool) {
	text := v.Text()
	if t, ok := document.FindType(cmp.Or(text, string(fallback)), known...); ok {
		return t, true
	}
	names := make([]string, len(known))
	for i, t := range known {
		names[i] = t.Short()
	}
	if text == "" {
		r.refuse(document.Incomplete, v.Issue("is missing; the known types are %s", strings.Join(names, ", ")))
	} else {
		r.refuse(document.UnknownType, v.Issue("unknown type %s; %s", fault.Quote(text), yamldoc.Suggest(path.Base(text), names)))
	}
	return document.Type(text), false
}

// each reads a list of sections, or one section that stands for a list.
func each[T any](v yamldoc.Value, read func(yamldoc.Value) T) []T {
	var all []T
	for _, item := range v.List(MaxEntries) {
		all = append(all, read(item))
	}
	return all
}

func name(f *yamldoc.Fields) string {
	v := f.Get("name")
	text := v.Text()
	if len(text) > MaxNameBytes {
		v.Exceed("is %d bytes long; the limit is %d", len(text), MaxNameBytes)
	}
	return text
}

// bounds reads a minimum and a maximum, either of which may be left out.
func bounds[T cmp.Ordered](least, most yamldoc.Value, read func(yamldoc.Value) T) (lo, hi T) {
	var unset T
	lo, hi = read(least), read(most)
	if hi != unset && lo > hi {
		least.Fail("the minimum %v is above the maximum %v in %s", lo, hi, most.Path)
	}
	return lo, hi
}
