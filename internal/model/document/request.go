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
	Name string `json:"name,omitempty"` // Name is what the user calls the job.
	Sections
}

// Title returns the name for the request's job: the request's own name, or else the executable's name.
func (r Request) Title() string {
	return cmp.Or(r.Name, r.Executable.Name)
}

// Sections are the parts that requests, offers and jobs have in common.
type Sections struct {
	Executable     Executable       `json:"executable,omitzero"`      // Executable says what to run.
	Resources      Resources        `json:"resources,omitzero"`       // Resources say what the executable needs.
	Datetime       []Datetime       `json:"datetime,omitempty"`       // Datetime lists the choices of when to run.
	Authentication []Authentication `json:"authentication,omitempty"` // Authentication says who the user is.
	Triggers       []Trigger        `json:"triggers,omitempty"`       // Triggers let other services start or cancel the job.
	Callouts       []Callout        `json:"callouts,omitempty"`       // Callouts tell other services about the job.
}

// Executable is the thing to run.
type Executable struct {
	Name string `json:"name,omitempty"` // Name is what the user calls the executable.
	Type Type   `json:"type"`           // Type is the kind of executable, such as OCIContainer.
	// Spec is nil in a request that only asks whether the planner supports the Type.
	Spec *ExecutableSpec `json:"spec,omitempty"`
}

// ExecutableSpec says what to run. Every kind of executable uses the fields of Container, for its image.
type ExecutableSpec struct {
	Container
	Notebook
	// Options is a JSON object with the fields of any other kind of executable. Only that kind knows the object's fields,
	// so a new kind adds nothing to this package. Containers and notebooks leave Options empty.
	Options json.RawMessage `json:"options,omitempty"`
}

// Container is the spec of an OCI container.
type Container struct {
	OS      string `json:"os,omitempty"`      // OS is the operating system that the image needs.
	Arch    string `json:"arch,omitempty"`    // Arch is the processor architecture, as CanonicalArch names it.
	Repo    string `json:"repo,omitempty"`    // Repo is the registry that holds the image, such as "ghcr.io".
	Image   string `json:"image,omitempty"`   // Image is the image's name within that registry.
	Version string `json:"version,omitempty"` // Version is the image's tag.
	Digest  string `json:"digest,omitempty"`  // Digest pins the image's content, as in "sha256:...".

	// Entrypoint replaces the image's entrypoint and command. Nil keeps both, and an empty list clears both.
	Entrypoint []string `json:"entrypoint,omitzero"`
	// Command replaces the image's command, unless it is empty.
	Command []string `json:"command,omitempty"`
	// Environment holds environment variables to set in the container.
	Environment map[string]string `json:"environment,omitempty"`
	// Workdir replaces the image's working directory.
	Workdir string `json:"workdir,omitempty"`
	// Login gives access to a private image. It is a secret, so the JSON form leaves it out.
	Login *Login `json:"-"`
}

// Reference returns the image's full name, in the form that a registry client takes: "repo/image:version@digest".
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

// Args returns the command line to run, given the image's own entrypoint and command. It follows Docker's rules:
// the spec's command replaces the image's command, and the spec's entrypoint replaces both.
func (c Container) Args(entrypoint, command []string) []string {
	if c.Entrypoint != nil {
		entrypoint = c.Entrypoint
		command = nil
	}
	if len(c.Command) > 0 {
		command = c.Command
	}
	return slices.Concat(entrypoint, command)
}

// Notebook is the spec of a Jupyter notebook.
type Notebook struct {
	// Source is the URL of the notebook's file.
	Source string `json:"notebook,omitempty"`
	// Requirements is the URL of a file that lists packages for pip to install first.
	Requirements string `json:"requirements,omitempty"`
	// Mode is Interactive or Batch.
	Mode string `json:"mode,omitempty"`
	// Parameters is a JSON object that maps the names of the notebook's variables to their values.
	Parameters json.RawMessage `json:"parameters,omitempty"`
	// Endpoint is the URL that opens a live notebook, which is a running Interactive notebook. It is never stored.
	Endpoint string `json:"endpoint,omitempty"`
}

// The modes of a Notebook.
const (
	Interactive = "interactive" // The user works in JupyterLab.
	Batch       = "batch"       // All cells run once, and then the job ends.
)

// Notebook returns the spec of the notebook to run. It is empty for any other kind of executable.
func (s Sections) Notebook() Notebook {
	if s.Executable.Spec == nil {
		return Notebook{}
	}
	return s.Executable.Spec.Notebook
}

// Datetime is one choice of when to start and how long to run.
type Datetime struct {
	// Start is the range of times in which the job may start. Zero means as soon as possible.
	Start iso8601.Interval `json:"start,omitzero"`
	// MinDuration is the least time that the job needs. Zero means that it was not given.
	MinDuration iso8601.Duration `json:"minduration,omitempty"`
	// MaxDuration is the most time that the job may run. Zero means that it was not given.
	MaxDuration iso8601.Duration `json:"maxduration,omitempty"`

	// Entry is the index of this choice in the "datetime" list that the user typed, for use in messages.
	// A typed entry may list several starts, and then several choices have the same index.
	Entry int `json:"-"`
}

// DefaultDuration is how long a job may run if its request does not say.
const DefaultDuration = iso8601.Duration(time.Hour)

// ShortestDuration returns the shortest duration that an offer must allow to satisfy this choice.
func (d Datetime) ShortestDuration() iso8601.Duration {
	switch {
	case d.MinDuration > 0:
		return d.MinDuration
	case d.MaxDuration > 0:
		return d.MaxDuration
	default:
		return DefaultDuration
	}
}

// Authentication is one identity that a request presents.
type Authentication struct {
	Name string      `json:"name,omitempty"` // Name is what the user calls this entry.
	Type Type        `json:"type"`           // Type is the sign-in method, such as BasicAuth.
	Mode string      `json:"mode,omitempty"` // Mode is Implicit or Explicit.
	Spec Credentials `json:"spec,omitzero"`  // Spec names the user, and proves who they are.
}

// The modes of an Authentication.
const (
	Implicit = "implicit" // The credential came in the header of the HTTP call.
	Explicit = "explicit" // The credential came in the request's own "authentication" list.
)

// Credentials prove an identity.
type Credentials struct {
	Issuer   string `json:"issuer,omitempty"`   // Issuer is the service that vouches for the user.
	Subject  string `json:"subject,omitempty"`  // Subject is the issuer's name for the user.
	Username string `json:"username,omitempty"` // Username is set only for BasicAuth.
	Password string `json:"-"`                  // Password is a secret, so the JSON form leaves it out.
	Token    string `json:"-"`                  // Token is a secret, so the JSON form leaves it out.
}
