package image

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"

	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/remote/transport"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/model/document"
)

// Describe asks the registry which image a spec names. known is an earlier result for that spec, or the zero Description.
// If the registry still names that image, Describe returns known, and does not fetch the image's configuration again.
func Describe(ctx context.Context, httpTransport http.RoundTripper, spec document.Container, known Description) (Description, error) {
	reference, err := parseReference(spec)
	if err != nil {
		return Description{}, err
	}
	options := remoteOptions(ctx, httpTransport, spec.Login)
	options = append(options, remote.WithPlatform(v1.Platform{OS: spec.OS, Architecture: spec.Arch}))
	found, err := remote.Image(reference, options...)
	if err != nil {
		return Description{}, explainRegistryError(err)
	}

	digest, err := found.Digest()
	if err != nil {
		return Description{}, explainRegistryError(err)
	}
	if digest == known.Digest {
		return known, nil
	}

	manifest, err := found.RawManifest()
	if err != nil {
		return Description{}, explainRegistryError(err)
	}
	config, err := found.RawConfigFile()
	if err != nil {
		return Description{}, explainRegistryError(err)
	}
	return Description{Digest: digest, RawManifest: manifest, RawConfig: config}, nil
}

// parseReference parses the name of a spec's image. It allows plain HTTP for a registry on loopback.
func parseReference(spec document.Container) (name.Reference, error) {
	if outbound.IsLoopback(spec.Repo) {
		return name.ParseReference(spec.Reference(), name.Insecure)
	}
	return name.ParseReference(spec.Reference())
}

// remoteOptions sets up the registry client. The client uses the user's own login or, if login is nil, calls anonymously.
// The operator's credentials are never used for an image that a user names.
func remoteOptions(ctx context.Context, httpTransport http.RoundTripper, login *document.Login) []remote.Option {
	credential := authn.Anonymous
	if login != nil {
		credential = &authn.Basic{Username: login.Username, Password: login.Password}
	}
	return []remote.Option{
		remote.WithAuth(credential),
		remote.WithContext(ctx),
		remote.WithTransport(httpTransport),
		remote.WithUserAgent("execplan"),
	}
}

// UnreachableError means that a registry gave no definite answer. It implements engine.Unreachable.
//
// Three callers need to tell this error from other errors. The cache uses the image that the tag last named, the agent tries the
// pull again, and the ECS runner launches the task again.
type UnreachableError struct {
	Cause error
}

func (e *UnreachableError) Error() string {
	return "the registry could not be reached: " + e.Cause.Error()
}

func (e *UnreachableError) Unwrap() error {
	return e.Cause
}

// Busy reports whether the registry exists, and is only slow or failing. It is false if no connection could be made,
// and for a failure that waiting will not cure, such as a bad certificate.
func (e *UnreachableError) Busy() bool {
	networkErr, ok := errors.AsType[*net.OpError](e.Cause)
	if ok && networkErr.Op == "dial" {
		return false
	}
	return !outbound.IsPermanent(e.Cause)
}

// networkError is what the errors of the packages net and net/url have in common.
type networkError interface {
	error
	Timeout() bool
}

// explainRegistryError puts an error of the registry client in plain words.
// If the registry gave no definite answer, the result is an UnreachableError.
func explainRegistryError(err error) error {
	reply, hasAnswered := errors.AsType[*transport.Error](err)
	if !hasAnswered {
		if _, isNetworkError := errors.AsType[networkError](err); isNetworkError {
			return &UnreachableError{Cause: err}
		}
		return err
	}

	status := reply.StatusCode
	switch {
	case status == http.StatusNotFound:
		return fmt.Errorf("not found in the registry; check its name and version (%w)", err)
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return fmt.Errorf("it does not exist, or is private and needs a login that opens it (%w)", err)
	case status == http.StatusTooManyRequests, status >= http.StatusInternalServerError:
		return &UnreachableError{Cause: err}
	default:
		return err
	}
}
