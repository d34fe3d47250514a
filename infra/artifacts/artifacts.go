// Package artifacts builds what a stack deploys: the programs of the Lambda functions, and the agent's image.
package artifacts

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/types"

	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/app/cloud/manifest/lambdas"
	"github.com/execplan/execplan/internal/compute/image/goimage"
)

const module = "github.com/execplan/execplan/"

// Functions are the names of the Lambda functions. Each is also the name of a package under functions/.
var Functions = functionNames()

func functionNames() []string {
	var names []string
	for _, function := range lambdas.Functions {
		names = append(names, function.Name)
	}
	return names
}

// BuildFunctions makes a folder in dir for each function, with the function's program and the configuration.
func BuildFunctions(ctx context.Context, dir, arch string, configuration []byte) error {
	for _, function := range Functions {
		if err := buildFunction(ctx, function, filepath.Join(dir, function), arch, configuration); err != nil {
			return fmt.Errorf("build the function %s: %w", function, err)
		}
	}
	return nil
}

func buildFunction(ctx context.Context, function, folder, arch string, configuration []byte) error {
	program, err := goimage.Compile(ctx, module+"functions/"+function, arch)
	if err != nil {
		return err
	}

	if err := os.MkdirAll(folder, 0o755); err != nil {
		return err
	}
	// Lambda's runtime for compiled programs starts the file named "bootstrap".
	if err := writeWithMode(filepath.Join(folder, "bootstrap"), program, 0o755); err != nil {
		return err
	}
	return writeWithMode(filepath.Join(folder, manifest.ConfigFile), configuration, 0o644)
}

// writeWithMode writes a file that has exactly this mode, whatever the umask is. Lambda reads the files as another user.
func writeWithMode(path string, content []byte, mode fs.FileMode) error {
	if err := os.WriteFile(path, content, mode); err != nil {
		return err
	}
	return os.Chmod(path, mode)
}

// AgentImage returns the agent's image for both of Fargate's architectures. The same source code gives the same digest.
func AgentImage(ctx context.Context) (v1.ImageIndex, error) {
	// An index, or manifest list, is one name for several images. Whoever pulls it gets the image for their architecture.
	index := mutate.IndexMediaType(empty.Index, types.DockerManifestList)
	for _, arch := range []string{"amd64", "arm64"} {
		image, err := agentImageFor(ctx, arch)
		if err != nil {
			return nil, fmt.Errorf("build the agent's image for %s: %w", arch, err)
		}
		platform := &v1.Platform{OS: "linux", Architecture: arch}
		index = mutate.AppendManifests(index, mutate.IndexAddendum{Add: image, Descriptor: v1.Descriptor{Platform: platform}})
	}
	return index, nil
}

func agentImageFor(ctx context.Context, arch string) (v1.Image, error) {
	program, err := goimage.Compile(ctx, module+"cmd/agent", arch)
	if err != nil {
		return nil, err
	}
	layer, err := goimage.Layer(goimage.File("agent", program))
	if err != nil {
		return nil, err
	}
	return goimage.ImageFor(arch, v1.Config{Entrypoint: []string{"/agent"}}, layer)
}
