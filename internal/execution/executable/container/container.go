// Package container is the simplest kind of executable: one OCI container, which runs as the request gives it.
// OCI, the Open Container Initiative, sets the standard for the images that Docker and similar engines run.
// Other kinds run in a container too, and use this package to read the keys that they share with it.
package container

import (
	"path"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/executable"
	"github.com/execplan/execplan/internal/model/document"
)

// Limits on a container's spec.
const (
	// MaxArguments is how many entries a command, an entrypoint, an environment or a notebook's parameters may have.
	MaxArguments = 1000
	// MaxLoginBytes limits the username and the password of a registry login, taken together.
	MaxLoginBytes = 16 << 10
)

// Kind implements executable.Kind for containers. It adds nothing and refuses nothing, so other kinds embed it for its defaults.
type Kind struct{}

// Type returns the Execution Planner draft's type for an OCI container.
func (Kind) Type() document.Type { return document.OCIContainer }

// Recognizes returns false. A spec is read as a container's spec when no other kind recognizes it.
func (Kind) Recognizes(*yamldoc.Fields) bool { return false }

// Read reads the keys that ReadCommon does, and also the entrypoint, the command and the working folder.
func (Kind) Read(spec *yamldoc.Fields) document.ExecutableSpec {
	container := ReadCommon(spec)
	container.Entrypoint = readArguments(spec.Get("entrypoint"))
	container.Command = readArguments(spec.Get("command"))
	container.Workdir = readWorkdir(spec.Get("workdir"))
	return document.ExecutableSpec{Container: container}
}

// CheckResources accepts any resources.
func (Kind) CheckResources(document.Resources) error { return nil }

// Expand returns the request as it is.
func (Kind) Expand(request document.Request, _ *catalogue.Catalogue) document.Request { return request }

// Check refuses nothing.
func (Kind) Check(document.ExecutableSpec, *catalogue.Catalogue) []document.Reason { return nil }

// Alternative suggests nothing.
func (Kind) Alternative(spec document.ExecutableSpec, _ *catalogue.Catalogue) (document.ExecutableSpec, string) {
	return spec, ""
}

// Matches compares every field of the two specs.
func (Kind) Matches(requested, offered document.ExecutableSpec) bool {
	return executable.SameSpec(requested, offered)
}

// Launch runs the container as it was requested.
func (Kind) Launch(spec document.ExecutableSpec, _ executable.Access) executable.Launch {
	return executable.Launch{Container: spec.Container}
}

// ReadCommon reads the keys that every kind has: the image and its login, the OS, the architecture and the environment.
func ReadCommon(spec *yamldoc.Fields) document.Container {
	container := ReadImage(spec)
	container.Login = readLogin(spec.Get("login"))
	container.OS = spec.Get("os").Word()
	container.Arch = document.CanonicalArch(spec.Get("arch").Word())
	container.Environment = readEnvironment(spec.Get("environment"))
	return container
}

func readWorkdir(value yamldoc.Value) string {
	workdir := value.Text()
	if workdir != "" && !path.IsAbs(workdir) {
		value.Fail("%s is not an absolute path; start it with /", fault.Quote(workdir))
	}
	return workdir
}

func readLogin(value yamldoc.Value) *document.Login {
	if !value.Present() {
		return nil
	}

	fields := value.Fields()
	login := &document.Login{
		Username: fields.Get("username").Text(),
		Password: strings.TrimRight(fields.Get("password").Literal(), "\r\n"),
	}
	switch {
	case login.Username == "" || login.Password == "":
		value.Fail("needs a username, and a password or a token as the password")
	case len(login.Username)+len(login.Password) > MaxLoginBytes:
		value.FailOverLimit("is longer than the limit of %d KiB", MaxLoginBytes>>10)
	}
	return login
}
