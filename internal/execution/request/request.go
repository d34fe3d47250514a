// Package request reads the documents that users send. It accepts every form that the protocol allows,
// and returns the one canonical form of package document. "The draft" is the IVOA's Execution Planner draft, which defines the protocol.
//
// Reading does not stop at a mistake, so that the user learns of all mistakes at once. There are three sorts of problem:
//   - A malformed value is recorded with Fail or FailOverLimit on that value, and Read returns an error.
//   - Something that is well formed but unknown or missing is recorded with refuse, and the answer is NO.
//   - Something that is only suspicious is recorded with warn.
//
// YES and NO are the protocol's two answers to a request: the planner can run it, or it cannot.
package request

import (
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/executable/kinds"
	"github.com/execplan/execplan/internal/model/document"
)

// Limits on a request. Package yamldoc and each kind of executable have further limits.
const (
	// MaxEntries is how many entries a list may have, unless it has a limit of its own.
	MaxEntries = 100
	// MaxIdentities is how many identities a request may list. Each identity takes time to check.
	MaxIdentities = 10
	// MaxLinks is how many triggers a request may have, and also how many callouts.
	MaxLinks = 20
	// MaxLinkBytes limits all triggers and callouts together, written as JSON.
	MaxLinkBytes = 64 << 10
	// MaxNameBytes limits every name.
	MaxNameBytes = 1000
	// MaxSpecBytes limits an executable's spec, written as JSON. Linux refuses a command's argument that is longer than 128 KiB.
	MaxSpecBytes = 120 << 10
)

// Reading is the result of reading a request that is well formed.
type Reading struct {
	Request document.Request
	// Refusals lists the keys, types and template markers that the planner does not know, and the required keys that are missing.
	// If there are any, the answer is NO.
	Refusals []document.Reason
	Warnings []fault.Issue
}

// wrapperKeys are the keys under which a whole document may be nested, as in "request: {...}".
var wrapperKeys = []string{"request", "offer", "job"}

// Read reads a request. Its error is a fault that gives the path and the line of each mistake.
func Read(data []byte) (Reading, error) {
	doc, err := yamldoc.Parse(data)
	if err != nil {
		return Reading{}, err
	}
	root := doc.Root(wrapperKeys...)
	if !root.Present() {
		root.Fail("the request is empty")
	}

	var r reader
	r.readRequest(root, root.Fields())
	for _, issue := range doc.UnknownKeys() {
		r.refuse(document.UnknownKey, issue)
	}
	if err := doc.Err(); err != nil {
		return Reading{}, err
	}
	return r.Reading, nil
}

// ReadEmbedded reads a request that is a part of a larger document, such as a workflow. fields are the fields of value.
// Every problem is recorded as a mistake in that document. The request must have an executable with a spec.
func ReadEmbedded(value yamldoc.Value, fields *yamldoc.Fields) document.Request {
	var r reader
	r.readRequest(value, fields)
	for _, reason := range r.Refusals {
		value.AddIssue(reason.Issue())
	}
	if r.Request.Executable.Spec == nil && len(r.Refusals) == 0 {
		value.Fail("does not say what to run; give an executable, with its spec")
	}
	return r.Request
}

func (r *reader) readRequest(root yamldoc.Value, fields *yamldoc.Fields) {
	request := &r.Request
	request.Name = readName(fields)
	request.Executable = r.readExecutable(fields.Get("executable"))
	resources := fields.Get("resources")
	request.Resources = r.readResources(resources)
	request.Datetime = r.readDatetimes(fields.Get("datetime"))
	request.Authentication = readAuthentications(fields.Get("authentication"))
	request.Triggers = readLinks(r, fields.Get("triggers"), "trigger", r.readTrigger)
	request.Callouts = readLinks(r, fields.Get("callouts"), "callout", r.readCallout)

	checkSize(root, "the triggers and callouts", MaxLinkBytes, []any{request.Triggers, request.Callouts, request.CalloutSecrets()})
	if err := kinds.Of(request.Executable).CheckResources(request.Resources); err != nil {
		resources.Fail("%v", err)
	}
}

// ReadStatus reads a document that sets the status of an offer or a job. The status must be one of allowed.
func ReadStatus(data []byte, allowed ...string) (string, error) {
	doc, err := yamldoc.Parse(data)
	if err != nil {
		return "", err
	}

	value := doc.Root(wrapperKeys...).Fields().Get("status")
	if !value.Present() {
		value.Fail(`is missing; send "status: %s"`, strings.Join(allowed, `" or "status: `))
	}
	status := value.OneOf(allowed...)
	return status, doc.StrictErr()
}
