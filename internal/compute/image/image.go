// Package image finds OCI images in registries, keeps them in a cache, and checks
// their layers. Every engine gets its images from here, so that one address guard
// and one set of rules apply to all.
package image

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"

	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/remote/transport"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/model/document"
)

// Description is an image without its layers.
type Description struct {
	// Digest is that of the manifest for the one architecture.
	Digest      v1.Hash `json:"digest"`
	RawManifest []byte  `json:"manifest"`
	RawConfig   []byte  `json:"config"`
}

// Describe asks the registry which image a spec means. If that is the known one, it reads no more than the manifest.
func Describe(ctx context.Context, via http.RoundTripper, spec document.Container, known Description) (Description, error) {
	ref, err := reference(spec)
	if err != nil {
		return Description{}, err
	}
	var d Description
	found, err := remote.Image(ref, append(options(ctx, via, spec.Login), remote.WithPlatform(v1.Platform{OS: spec.OS, Architecture: spec.Arch}))...)
	if err == nil {
		d.Digest, err = found.Digest()
	}
	if err == nil && d.Digest == known.Digest {
		return known, nil
	}
	if err == nil {
		d.RawManifest, err = found.RawManifest()
	}
	if err == nil {
		d.RawConfig, err = found.RawConfigFile()
	}
	return d, explain(err)
}

func reference(spec document.Container) (name.Reference, error) {
	if outbound.IsLoopback(spec.Repo) {
		return name.ParseReference(spec.Reference(), name.Insecure)
	}
	return name.ParseReference(spec.Reference())
}

// options has no credential but the user's own. The operator's are never used for an image that a user names.
func options(ctx context.Context, via http.RoundTripper, login *document.Login) []remote.Option {
	credential := authn.Anonymous
	if login != nil {
		credential = &authn.Basic{Username: login.Username, Password: login.Password}
	}
	return []remote.Option{remote.WithAuth(credential), remote.WithContext(ctx), remote.WithTransport(via), remote.WithUserAgent("execplan")}
}

// UnreachableError means that a registry gave no definite answer.
type UnreachableError struct {
	Cause error
}

func (e *UnreachableError) Error() string {
	return "the registry could not be reached: " + e.Cause.Error()
}
func (e *UnreachableError) Unwrap() error { return e.Cause }

// Busy reports whether the registry is there, and merely slow or failing.
func (e *UnreachableError) Busy() bool {
	connecting, ok := errors.AsType[*net.OpError](e.Cause)
	return (!ok || connecting.Op != "dial") && !outbound.Lasting(e.Cause)
}

// explain puts a registry client's error in plain words.
func explain(err error) error {
	reply, answered := errors.AsType[*transport.Error](err)
	var network interface{ Timeout() bool }
	switch {
	case err == nil:
		return nil
	case !answered && errors.As(err, &network):
		return &UnreachableError{err}
	case !answered:
		return err
	case reply.StatusCode == http.StatusNotFound:
		return fmt.Errorf("not found in the registry; check its name and version (%w)", err)
	case reply.StatusCode == http.StatusUnauthorized, reply.StatusCode == http.StatusForbidden:
		return fmt.Errorf("it does not exist, or is private and needs a login that opens it (%w)", err)
	case reply.StatusCode == http.StatusTooManyRequests, reply.StatusCode >= http.StatusInternalServerError:
		return &UnreachableError{err}
	}
	return err
}

// Process is what a container runs: the image's own settings, with the request's over them.
type Process struct {
	Args       []string
	Env        []string
	Dir        string
	User       string
	StopSignal string
	// Entrypoint and Command are the image's own, from which Args was made.
	Entrypoint, Command []string
}

const defaultPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// Process works out what to run, and refuses an image that could not run it.
func (d Description) Process(spec document.Container) (Process, error) {
	file, err := v1.ParseConfigFile(strings.NewReader(string(d.RawConfig)))
	if err != nil {
		return Process{}, fmt.Errorf("its configuration cannot be read: %w", err)
	}
	if os, arch := cmp.Or(file.OS, spec.OS), document.CanonicalArch(cmp.Or(file.Architecture, spec.Arch)); os != spec.OS || arch != spec.Arch {
		return Process{}, fmt.Errorf("it is built for %s/%s, and the offer is for %s/%s", os, arch, spec.OS, spec.Arch)
	}

	config := file.Config
	p := Process{
		Args:       spec.Args(config.Entrypoint, config.Cmd),
		Entrypoint: config.Entrypoint,
		Command:    config.Cmd,
		Dir:        "/" + strings.TrimPrefix(cmp.Or(spec.Workdir, config.WorkingDir), "/"),
		User:       config.User,
		StopSignal: cmp.Or(config.StopSignal, "SIGTERM"),
	}
	if len(p.Args) == 0 {
		return Process{}, errors.New("it has no command of its own; give one in executable.spec.command")
	}

	env := map[string]string{"PATH": defaultPath}
	for _, variable := range config.Env {
		if name, value, ok := strings.Cut(variable, "="); ok && name != "" {
			env[name] = value
		}
	}
	maps.Copy(env, spec.Environment)
	for _, name := range slices.Sorted(maps.Keys(env)) {
		p.Env = append(p.Env, name+"="+env[name])
	}
	return p, nil
}
