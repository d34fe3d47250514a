// Package document is the data model of the Execution Planner draft and of our extensions, in the one
// canonical form that the planner writes. Package request reads all the others.
package document

import (
	"cmp"
	"encoding/json"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
)

// Request asks where and when an executable can run.
type Request struct {
	Name string `json:"name,omitempty"`
	Sections
}

// Title returns what to call the request's job.
func (r Request) Title() string { return cmp.Or(r.Name, r.Executable.Name) }

// Sections are the parts that requests, offers and jobs have in common.
type Sections struct {
	Executable     Executable       `json:"executable,omitzero"`
	Resources      Resources        `json:"resources,omitzero"`
	Datetime       []Datetime       `json:"datetime,omitempty"`
	Authentication []Authentication `json:"authentication,omitempty"`
	Triggers       []Trigger        `json:"triggers,omitempty"`
	Callouts       []Callout        `json:"callouts,omitempty"`
}

// Executable is the thing to run. Without a Spec it only asks about its Type.
type Executable struct {
	Name string          `json:"name,omitempty"`
	Type Type            `json:"type"`
	Spec *ExecutableSpec `json:"spec,omitempty"`
}

// ExecutableSpec says what to run. Every kind of executable uses the fields of Container, for its image.
type ExecutableSpec struct {
	Container
	Notebook
	// Options is a JSON object with the fields of any other kind of executable. Only that kind knows what is in it,
	// so a new kind adds nothing to this package. Containers and notebooks leave it empty.
	Options json.RawMessage `json:"options,omitempty"`
}

// Container is the spec of an OCI container.
type Container struct {
	OS      string `json:"os,omitempty"`
	Arch    string `json:"arch,omitempty"`
	Repo    string `json:"repo,omitempty"`
	Image   string `json:"image,omitempty"`
	Version string `json:"version,omitempty"`
	Digest  string `json:"digest,omitempty"`

	// Entrypoint replaces the image's entrypoint and command. Nil keeps them; empty clears them.
	Entrypoint  []string          `json:"entrypoint,omitzero"`
	Command     []string          `json:"command,omitempty"`
	Environment map[string]string `json:"environment,omitempty"`
	Workdir     string            `json:"workdir,omitempty"`
	Login       *Login            `json:"-"`
}

// Reference returns the image's whole name, as a registry client takes it.
func (c Container) Reference() string {
	reference := c.Repo + "/" + c.Image
	if c.Version != "" {
		reference += ":" + c.Version
	}
	if c.Digest != "" {
		reference += "@" + c.Digest
	}
	return reference
}

// Args returns what to run in an image with this entrypoint and command, by Docker's rules: a
// command replaces the image's command, and an entrypoint replaces both.
func (c Container) Args(entrypoint, command []string) []string {
	if c.Entrypoint != nil {
		entrypoint, command = c.Entrypoint, nil
	}
	if len(c.Command) > 0 {
		command = c.Command
	}
	return slices.Concat(entrypoint, command)
}

// Notebook is the spec of a Jupyter notebook.
type Notebook struct {
	Source       string `json:"notebook,omitempty"`
	Requirements string `json:"requirements,omitempty"`
	Mode         string `json:"mode,omitempty"`
	// Parameters is a mapping from the names of variables to their values.
	Parameters json.RawMessage `json:"parameters,omitempty"`
	// Endpoint opens a live notebook. It is never stored.
	Endpoint string `json:"endpoint,omitempty"`
}

// The modes of a Notebook.
const (
	Interactive = "interactive"
	Batch       = "batch"
)

// Notebook returns the spec of a notebook, which is empty for anything else.
func (s Sections) Notebook() Notebook {
	if s.Executable.Spec == nil {
		return Notebook{}
	}
	return s.Executable.Spec.Notebook
}

// Datetime is one choice of when to start and how long to run. A zero Start is as soon as possible.
type Datetime struct {
	Start       iso8601.Interval `json:"start,omitzero"`
	MinDuration iso8601.Duration `json:"minduration,omitempty"`
	MaxDuration iso8601.Duration `json:"maxduration,omitempty"`

	// Entry is the index of the entry as typed, which may have listed several starts.
	Entry int `json:"-"`
}

// DefaultDuration is how long a job may run if its request does not say.
const DefaultDuration = iso8601.Duration(time.Hour)

// Least returns the shortest duration that serves the request.
func (d Datetime) Least() iso8601.Duration {
	switch {
	case d.MinDuration > 0:
		return d.MinDuration
	case d.MaxDuration > 0:
		return d.MaxDuration
	}
	return DefaultDuration
}

// Authentication is one identity that a request presents.
type Authentication struct {
	Name string      `json:"name,omitempty"`
	Type Type        `json:"type"`
	Mode string      `json:"mode,omitempty"`
	Spec Credentials `json:"spec,omitzero"`
}

// The modes of an Authentication: from a call's header, or from the request's own list.
const (
	Implicit = "implicit"
	Explicit = "explicit"
)

// Credentials prove an identity. The secrets among them are never written out.
type Credentials struct {
	Issuer   string `json:"issuer,omitempty"`
	Subject  string `json:"subject,omitempty"`
	Username string `json:"username,omitempty"`
	Password string `json:"-"`
	Token    string `json:"-"`
}
