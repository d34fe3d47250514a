// Package goimage builds a container image from one Go program, and has a small registry that can serve such images.
// The demo, the tests and the agent's image use it, so none of them needs Docker.
package goimage

import (
	"archive/tar"
	"bytes"
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"

	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/registry"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
)

// buildTags has netgo and osusergo, as a release has, so that this build and a release's build can share Go's cache.
// Those two tags make Go look up hosts and users without the C library.
// The tag lambda.norpc leaves out a protocol that AWS Lambda has retired.
const buildTags = "netgo,osusergo,lambda.norpc"

// Compile builds a main package as a static Linux program. The same source always gives the same bytes.
func Compile(ctx context.Context, pkg, arch string) ([]byte, error) {
	dir, err := os.MkdirTemp("", "goimage")
	if err != nil {
		return nil, fmt.Errorf("build %s: %w", pkg, err)
	}
	defer func() { _ = os.RemoveAll(dir) }()

	program := filepath.Join(dir, "program")
	build := exec.CommandContext(ctx, "go", "build",
		"-trimpath", "-buildvcs=false", "-tags="+buildTags, "-ldflags=-s -w", "-o", program, pkg)
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH="+arch)
	output, err := build.CombinedOutput()
	if err != nil {
		return nil, fmt.Errorf("build %s: %w: %s", pkg, err, output)
	}
	return os.ReadFile(program)
}

// Entry is a file, a folder or a link in a layer.
type Entry struct {
	tar.Header
	Content []byte
}

// File returns the entry of a file that everyone may read and run.
func File(path string, content []byte) Entry {
	header := tar.Header{
		Typeflag: tar.TypeReg,
		Name:     path,
		Mode:     0o755,
		Size:     int64(len(content)),
	}
	return Entry{Header: header, Content: content}
}

// Layer returns a layer that holds the entries, in the given order.
func Layer(entries ...Entry) (v1.Layer, error) {
	var content bytes.Buffer
	archive := tar.NewWriter(&content)
	for _, entry := range entries {
		if err := archive.WriteHeader(&entry.Header); err != nil {
			return nil, fmt.Errorf("add %s to a layer: %w", entry.Name, err)
		}
		if _, err := archive.Write(entry.Content); err != nil {
			return nil, fmt.Errorf("add %s to a layer: %w", entry.Name, err)
		}
	}
	if err := archive.Close(); err != nil {
		return nil, fmt.Errorf("finish a layer: %w", err)
	}

	open := func() (io.ReadCloser, error) {
		return io.NopCloser(bytes.NewReader(content.Bytes())), nil
	}
	return tarball.LayerFromOpener(open, tarball.WithCompressedCaching)
}

// Image returns an image for this machine's architecture.
func Image(config v1.Config, layers ...v1.Layer) (v1.Image, error) {
	return ImageFor(runtime.GOARCH, config, layers...)
}

// ImageFor returns a Linux image for the given architecture.
func ImageFor(arch string, config v1.Config, layers ...v1.Layer) (v1.Image, error) {
	base, err := mutate.ConfigFile(empty.Image, &v1.ConfigFile{
		OS:           "linux",
		Architecture: arch,
		Config:       config,
		RootFS:       v1.RootFS{Type: "layers"}, // The OCI standard allows no other type.
	})
	if err != nil {
		return nil, fmt.Errorf("set an image's configuration: %w", err)
	}
	return mutate.AppendLayers(base, layers...)
}

// Registry returns the handler of an empty registry that lives in memory.
func Registry() http.Handler {
	silent := log.New(io.Discard, "", 0)
	return registry.New(registry.Logger(silent))
}

// Push uploads an image to the registry that a reference names, such as "localhost:5000/tool:1".
func Push(ctx context.Context, reference string, image v1.Image) error {
	parsed, err := name.ParseReference(reference)
	if err != nil {
		return err
	}
	return remote.Write(parsed, image, remote.WithContext(ctx))
}
