package standin

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/compute/engine/runc"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// A container gets these limits if its definition sets no limits.
const (
	defaultCores     = 4
	defaultMemoryMiB = 512
)

var (
	// ecrImage captures the repository of an image in a private registry of ECR, which is AWS's service for images.
	// The host name starts with the 12 digits of the account.
	ecrImage = regexp.MustCompile(`^\d{12}\.dkr\.ecr\.[^/]+/([^@:]+)`)
	// imageByDigest captures the registry, the name and the digest of an image.
	imageByDigest = regexp.MustCompile(`^([^/]+)/([^@]+)@(.+)$`)

	goArchitectures = map[Architecture]string{"X86_64": "amd64", "ARM64": "arm64"}
)

// containerSpec has all that a helper process needs to run one container. It is passed to the helper as JSON.
type containerSpec struct {
	Engine    runc.Engine
	Dir       string
	ImagesDir string
	Container document.Container
	// Login is kept apart from Container, whose own login is left out of its JSON.
	Login *document.Login
	Size  catalogue.Size
	Binds []engine.Bind
}

// containerSpec turns one of a task's containers into the settings with which the built-in runtime runs it.
// If ECS could not start the container, problem is the reason that ECS would show.
func (a *AWS) containerSpec(t *task, c *container) (spec containerSpec, problem string) {
	match := imageByDigest.FindStringSubmatch(c.Image)
	if match == nil {
		return spec, "CannotPullContainerError: the stand-in pulls only by digest"
	}
	registry := match[1]
	name := match[2]
	digest := match[3]

	platform := t.definition.RuntimePlatform
	if platform != nil && goArchitectures[platform.CPUArchitecture] != runtime.GOARCH {
		return spec, "CannotStartContainerError: the stand-in cannot run " + string(platform.CPUArchitecture)
	}
	if private := ecrImage.FindStringSubmatch(c.Image); private != nil {
		if !t.stack.MayPull(t.definition.ExecutionRoleArn, private[1]) {
			return spec, "CannotPullContainerError: the execution role may not pull " + private[1]
		}
		registry = a.Registry
	}
	login, err := t.registryLogin(c)
	if err != nil {
		return spec, "CannotPullContainerError: unable to retrieve registry auth: " + err.Error()
	}
	binds, err := a.createBinds(t, c)
	if err != nil {
		return spec, "CannotCreateContainerError: " + err.Error()
	}

	return containerSpec{
		Engine:    *a.engine,
		Dir:       filepath.Join(a.taskDir(t), c.Name),
		ImagesDir: filepath.Join(a.dir, "images"),
		Container: document.Container{
			OS:          "linux",
			Arch:        runtime.GOARCH,
			Repo:        registry,
			Image:       name,
			Digest:      digest,
			Entrypoint:  c.EntryPoint,
			Command:     c.Command,
			Workdir:     c.WorkingDirectory,
			Environment: t.environment(c),
		},
		Login: login,
		Size: catalogue.Size{
			Cores:  cmp.Or(t.definition.vCPUs(), defaultCores),
			Memory: float64(cmp.Or(c.Memory, defaultMemoryMiB)) / mibPerGiB,
		},
		Binds: binds,
	}, ""
}

// registryLogin reads the secret with which a container's image is pulled. It returns nil if the container names no secret.
func (t *task) registryLogin(c *container) (*document.Login, error) {
	var login *document.Login
	if c.RepositoryCredentials == nil {
		return login, nil
	}
	secret, err := t.stack.ReadSecret(t.definition.ExecutionRoleArn, c.RepositoryCredentials.CredentialsParameter)
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(secret, &login); err != nil {
		return nil, fmt.Errorf("decode the secret: %w", err)
	}
	return login, nil
}

// createBinds makes a folder for each volume that a container mounts, unless it exists.
func (a *AWS) createBinds(t *task, c *container) ([]engine.Bind, error) {
	var binds []engine.Bind
	for _, mount := range c.MountPoints {
		source := a.volumeDir(t, mount.SourceVolume)
		mounted, _ := t.definition.findVolume(mount.SourceVolume)
		if mounted.isOnHost() {
			source = filepath.Join(t.host.root, mounted.Host.SourcePath)
		}

		// ECS hands a mount to Docker as "source:target", so neither path may have a colon.
		if strings.Contains(source+mount.ContainerPath, ":") {
			return nil, errors.New("invalid volume specification")
		}
		if err := os.MkdirAll(source, 0o755); err != nil {
			return nil, err
		}
		binds = append(binds, engine.Bind{Source: source, Target: mount.ContainerPath, ReadOnly: mount.ReadOnly})
	}
	return binds, nil
}

// environment returns a container's variables. Those in the RunTask call override those in the task's definition.
func (t *task) environment(c *container) map[string]string {
	variables := slices.Clone(c.Environment)
	for _, override := range t.input.Overrides.ContainerOverrides {
		if override.Name == c.Name {
			variables = append(variables, override.Environment...)
		}
	}
	environment := map[string]string{}
	for _, pair := range variables {
		environment[pair.Name] = pair.Value
	}

	// ECS hands GPUs to a container through this variable.
	var gpus []string
	for i := range c.gpus() {
		gpus = append(gpus, fmt.Sprint("GPU-", i))
	}
	if len(gpus) > 0 {
		environment["NVIDIA_VISIBLE_DEVICES"] = strings.Join(gpus, ",")
	}
	return environment
}
