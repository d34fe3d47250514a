package artifacts

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/ecr"
	"github.com/aws/aws-sdk-go-v2/service/ecr/types"
	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/remote"
)

// ErrNoRepository means that the stack has not been deployed yet.
var ErrNoRepository = errors.New("the stack has no repository yet")

// Repository returns the name of the ECR repository that holds a stack's agent image.
func Repository(stack string) string {
	return stack + "/agent"
}

// Publish pushes the agent's image to a stack's repository. It returns REPOSITORY:TAG, where the tag is the image's digest in hex.
func Publish(ctx context.Context, config aws.Config, stack string, image v1.ImageIndex) (string, error) {
	client := ecr.NewFromConfig(config)
	repository, err := findRepository(ctx, client, stack)
	if err != nil {
		return "", err
	}
	if host := emulatorHost(config); host != "" {
		// An emulator may answer with the address of AWS's own registry, which must not be called.
		repository = host + "/" + Repository(stack)
	}

	login, err := registryLogin(ctx, client)
	if err != nil {
		return "", err
	}

	digest, err := image.Digest()
	if err != nil {
		return "", fmt.Errorf("compute the image's digest: %w", err)
	}
	tag, err := name.NewTag(repository + ":" + digest.Hex)
	if err != nil {
		return "", fmt.Errorf("make the image's tag: %w", err)
	}

	if err := remote.WriteIndex(tag, image, remote.WithContext(ctx), remote.WithAuth(login)); err != nil {
		return "", fmt.Errorf("push %s: %w", tag, err)
	}
	return tag.String(), nil
}

// findRepository returns the URI of a stack's repository.
func findRepository(ctx context.Context, client *ecr.Client, stack string) (string, error) {
	output, err := client.DescribeRepositories(ctx, &ecr.DescribeRepositoriesInput{RepositoryNames: []string{Repository(stack)}})
	if _, isMissing := errors.AsType[*types.RepositoryNotFoundException](err); isMissing {
		return "", ErrNoRepository
	}
	if err != nil {
		return "", fmt.Errorf("find the repository %s: %w", Repository(stack), err)
	}
	return aws.ToString(output.Repositories[0].RepositoryUri), nil
}

// emulatorHost returns the host of the emulator that the configuration points to. It returns "" for AWS itself.
func emulatorHost(config aws.Config) string {
	endpoint, err := url.Parse(aws.ToString(config.BaseEndpoint))
	if err != nil {
		return ""
	}
	return endpoint.Host
}

// registryLogin returns a temporary user name and password for ECR, AWS's registry of container images.
func registryLogin(ctx context.Context, client *ecr.Client) (*authn.Basic, error) {
	output, err := client.GetAuthorizationToken(ctx, &ecr.GetAuthorizationTokenInput{})
	if err != nil {
		return nil, fmt.Errorf("log in to ECR: %w", err)
	}
	token, err := base64.StdEncoding.DecodeString(aws.ToString(output.AuthorizationData[0].AuthorizationToken))
	if err != nil {
		return nil, fmt.Errorf("decode ECR's token: %w", err)
	}

	user, password, _ := strings.Cut(string(token), ":")
	return &authn.Basic{Username: user, Password: password}, nil
}
