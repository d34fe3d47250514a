// Package artifacts builds what a stack deploys: the functions' programs, and the agent's image.
package artifacts

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/ecr"
	"github.com/aws/aws-sdk-go-v2/service/ecr/types"
	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	mediatypes "github.com/google/go-containerregistry/pkg/v1/types"

	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/compute/image/goimage"
)

const module = "github.com/execplan/execplan/"

// Functions are the names of the packages under functions/.
var Functions = []string{"plan", "accept", "jobs", "trigger", "uplink", "vospace", "registry", "flows", "portal", "reconcile", "callout"}

// BuildFunctions makes a folder in dir for each function, with its program and the configuration.
func BuildFunctions(ctx context.Context, dir, arch string, configuration []byte) error {
	for _, function := range Functions {
		program, err := goimage.Compile(ctx, module+"functions/"+function, arch)
		if err != nil {
			return err
		}
		folder := filepath.Join(dir, function)
		bootstrap, config := filepath.Join(folder, "bootstrap"), filepath.Join(folder, manifest.ConfigFile)
		// Lambda runs them as another user, so the modes must not follow our umask.
		err = errors.Join(os.MkdirAll(folder, 0o755),
			os.WriteFile(bootstrap, program, 0o700), os.Chmod(bootstrap, 0o755),
			os.WriteFile(config, configuration, 0o600), os.Chmod(config, 0o644))
		if err != nil {
			return err
		}
	}
	return nil
}

// AgentImage returns the agent's image for both of Fargate's architectures. The same source gives the same digest.
func AgentImage(ctx context.Context) (v1.ImageIndex, error) {
	index := mutate.IndexMediaType(empty.Index, mediatypes.DockerManifestList)
	for _, arch := range []string{"amd64", "arm64"} {
		program, err := goimage.Compile(ctx, module+"cmd/agent", arch)
		if err != nil {
			return nil, err
		}
		layer, err := goimage.Layer(goimage.File("agent", program))
		if err != nil {
			return nil, err
		}
		image, err := goimage.ImageFor(arch, v1.Config{Entrypoint: []string{"/agent"}}, layer)
		if err != nil {
			return nil, err
		}
		index = mutate.AppendManifests(index, mutate.IndexAddendum{Add: image, Descriptor: v1.Descriptor{Platform: &v1.Platform{OS: "linux", Architecture: arch}}})
	}
	return index, nil
}

// Repository returns the name of the ECR repository that holds a stack's agent.
func Repository(stack string) string { return stack + "/agent" }

// ErrNoRepository means that the stack has not been deployed yet.
var ErrNoRepository = errors.New("the stack has no repository yet")

// Publish pushes the agent's image to a stack's repository, and returns its reference.
func Publish(ctx context.Context, config aws.Config, stack string, image v1.ImageIndex) (string, error) {
	client := ecr.NewFromConfig(config)
	found, err := client.DescribeRepositories(ctx, &ecr.DescribeRepositoriesInput{RepositoryNames: []string{Repository(stack)}})
	if errors.As(err, new(*types.RepositoryNotFoundException)) {
		return "", ErrNoRepository
	} else if err != nil {
		return "", err
	}
	repository := aws.ToString(found.Repositories[0].RepositoryUri)
	if emulator, err := url.Parse(aws.ToString(config.BaseEndpoint)); err == nil && emulator.Host != "" {
		repository = emulator.Host + "/" + Repository(stack) // an emulator may name AWS's own registry, which must not be called
	}

	login, err := client.GetAuthorizationToken(ctx, &ecr.GetAuthorizationTokenInput{})
	if err != nil {
		return "", err
	}
	token, err := base64.StdEncoding.DecodeString(aws.ToString(login.AuthorizationData[0].AuthorizationToken))
	if err != nil {
		return "", fmt.Errorf("ECR's token: %w", err)
	}
	user, password, _ := strings.Cut(string(token), ":")

	digest, err := image.Digest()
	if err != nil {
		return "", err
	}
	tag, err := name.NewTag(repository + ":" + digest.Hex)
	if err != nil {
		return "", err
	}
	return tag.String(), remote.WriteIndex(tag, image, remote.WithContext(ctx), remote.WithAuth(&authn.Basic{Username: user, Password: password}))
}
