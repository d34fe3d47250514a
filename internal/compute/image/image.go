// Package image finds OCI images in registries, keeps them in a cache, and checks their layers.
// Every engine gets its images from here, so the same checks on addresses and on contents apply to all of them.
//
// The errors of this package call the image "it", because callers put "image NAME: " in front of them in a job's reason.
//
// OCI is the standard for container images. In it, an image is a manifest, a configuration and a list of layers.
// A layer is a tar archive of changes to the files. The configuration has the command, the environment and the like.
// The manifest lists the other parts. It has a descriptor for each, which gives the part's size and its digest: the hash of its content.
package image

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/execplan/execplan/internal/model/document"
)

// defaultPath is the PATH of a container whose image and request set no PATH.
const defaultPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// Description is an image without its layers.
type Description struct {
	// Digest identifies the manifest for one architecture.
	// It is never the digest of an index, which lists the manifests of several architectures.
	Digest      v1.Hash `json:"digest"`
	RawManifest []byte  `json:"manifest"`
	RawConfig   []byte  `json:"config"`
}

// Process says what a container runs. It has the image's own settings, except where the request overrides them.
type Process struct {
	// Args is the whole command line.
	Args []string
	// Env has entries of the form NAME=value, sorted by name.
	Env        []string
	Dir        string
	User       string
	StopSignal string

	// Entrypoint and Command are the image's own, without the request's overrides.
	Entrypoint []string
	Command    []string
}

// Process works out what a container of this image runs for a request.
// It fails if the image is for another platform, or if there is no command.
func (d Description) Process(spec document.Container) (Process, error) {
	file, err := v1.ParseConfigFile(bytes.NewReader(d.RawConfig))
	if err != nil {
		return Process{}, fmt.Errorf("its configuration cannot be read: %w", err)
	}

	// An image that does not name its platform is assumed to suit any platform.
	imageOS := cmp.Or(file.OS, spec.OS)
	imageArch := document.CanonicalArch(cmp.Or(file.Architecture, spec.Arch))
	if imageOS != spec.OS || imageArch != spec.Arch {
		return Process{}, fmt.Errorf("it is built for %s/%s, and the offer is for %s/%s", imageOS, imageArch, spec.OS, spec.Arch)
	}

	config := file.Config
	args := spec.Args(config.Entrypoint, config.Cmd)
	if len(args) == 0 {
		return Process{}, errors.New("it has no command of its own; give one in executable.spec.command")
	}

	workdir := cmp.Or(spec.Workdir, config.WorkingDir)
	return Process{
		Args:       args,
		Env:        mergeEnvironment(config.Env, spec.Environment),
		Dir:        "/" + strings.TrimPrefix(workdir, "/"),
		User:       config.User,
		StopSignal: cmp.Or(config.StopSignal, "SIGTERM"),
		Entrypoint: config.Entrypoint,
		Command:    config.Cmd,
	}, nil
}

// mergeEnvironment returns the variables of the image and of the request. Where both set the same variable, the request wins.
func mergeEnvironment(fromImage []string, fromRequest map[string]string) []string {
	values := map[string]string{"PATH": defaultPath}
	for _, variable := range fromImage {
		name, value, hasValue := strings.Cut(variable, "=")
		if hasValue && name != "" {
			values[name] = value
		}
	}
	maps.Copy(values, fromRequest)

	var merged []string
	for _, name := range slices.Sorted(maps.Keys(values)) {
		merged = append(merged, name+"="+values[name])
	}
	return merged
}
