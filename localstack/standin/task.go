package standin

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/ecs"
	"github.com/aws/aws-sdk-go-v2/service/ecs/types"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// stopTimeout is shorter than ECS's 30 seconds, to keep tests quick.
const stopTimeout = 3 * time.Second

type task struct {
	arn, startedBy string
	stack          Stack
	definition     *definition
	input          *ecs.RunTaskInput
	host           *instance // nil on Fargate
	created        time.Time

	status, stopCode, stopReason string
	stopping                     bool
	version                      int
	containers                   []*container
}

type container struct {
	*types.ContainerDefinition
	status, reason string
	exit           *int
	helper         *os.Process
	ended          chan struct{}
}

func (c *container) signal(signal syscall.Signal) {
	if c.helper != nil {
		_ = c.helper.Signal(signal) // it may have exited
	}
}

func (t *task) describe() object {
	desired, containers := "RUNNING", []object{}
	if t.stopping {
		desired = "STOPPED"
	}
	// ECS lists containers in no particular order.
	for _, c := range slices.Backward(t.containers) {
		containers = append(containers, withoutEmpty(object{"name": *c.Name, "lastStatus": c.status, "exitCode": c.exit, "reason": c.reason}))
	}
	return withoutEmpty(object{
		"taskArn": t.arn, "clusterArn": ARN("ecs", "cluster/"+t.stack.Cluster), "taskDefinitionArn": t.definition.arn, "startedBy": t.startedBy,
		"lastStatus": t.status, "desiredStatus": desired, "stopCode": t.stopCode, "stoppedReason": t.stopReason, "version": t.version, "containers": containers,
	})
}

func withoutEmpty(o object) object {
	for key, value := range o {
		if value == "" || value == (*int)(nil) {
			delete(o, key)
		}
	}
	return o
}

func (a *AWS) changed(t *task) {
	t.version++
	a.emit("aws.ecs", "ECS Task State Change", t.arn, t.describe())
}

func (a *AWS) start(t *task) {
	for i := range t.definition.ContainerDefinitions {
		t.containers = append(t.containers, &container{ContainerDefinition: &t.definition.ContainerDefinitions[i], status: "PENDING", ended: make(chan struct{})})
	}
	a.tasks = append(a.tasks, t)
	if !t.online() {
		a.stop(t, "TaskFailedToStart", "ResourceInitializationError: the task has no route to the internet")
	}
	a.changed(t)

	a.running.Go(func() {
		var containers sync.WaitGroup
		for _, c := range t.containers {
			containers.Go(func() { a.runContainer(t, c) })
		}
		containers.Wait()
		for _, volume := range t.definition.Volumes {
			_ = disk.RemoveAll(filepath.Join(a.dirOf(t), "volume-"+*volume.Name))
		}
		a.locked(func() {
			t.status = "STOPPED"
			a.changed(t)
		})
	})
}

func (a *AWS) dirOf(t *task) string { return filepath.Join(a.dir, "tasks", lastPart(t.arn)) }

// stop is called with the lock held. The first cause is the one that the task shows.
func (a *AWS) stop(t *task, code, reason string) {
	if t.stopping {
		return
	}
	t.stopping, t.stopCode, t.stopReason = true, code, reason
	for _, c := range t.containers {
		c.signal(stopSignal)
	}
	time.AfterFunc(stopTimeout, func() { a.locked(t.kill) })
}

func (t *task) kill() {
	for _, c := range t.containers {
		c.signal(killSignal)
	}
}

func (a *AWS) runContainer(t *task, c *container) {
	defer close(c.ended)
	ready := true
	for _, dependency := range c.DependsOn {
		for _, other := range t.containers {
			if *other.Name == *dependency.ContainerName {
				<-other.ended
				ready = ready && other.exit != nil && *other.exit == 0
			}
		}
	}

	var end ending
	spec, problem := a.specOf(t, c)
	if end.Reason = problem; ready && problem == "" {
		end = a.supervise(spec, func(helper *os.Process) {
			a.locked(func() {
				if c.helper, c.status, t.status = helper, "RUNNING", "RUNNING"; t.stopping {
					c.signal(killSignal)
				}
			})
		})
	}
	a.locked(func() {
		c.status, c.exit, c.reason, c.helper = "STOPPED", end.Exit, end.Reason, nil
		if isEssential(c.ContainerDefinition) && c.exit != nil {
			a.stop(t, "EssentialContainerExited", "Essential container in task exited")
		} else if isEssential(c.ContainerDefinition) {
			a.stop(t, "TaskFailedToStart", cmp.Or(c.reason, t.containers[0].reason, "Task failed to start"))
		}
		a.changed(t)
	})
}

var (
	privateImage = regexp.MustCompile(`^\d{12}\.dkr\.ecr\.[^/]+/([^@:]+)`)
	pinnedImage  = regexp.MustCompile(`^([^/]+)/([^@]+)@(.+)$`)
	archNames    = map[types.CPUArchitecture]string{types.CPUArchitectureX8664: "amd64", types.CPUArchitectureArm64: "arm64"}
)

func (a *AWS) specOf(t *task, c *container) (_ containerSpec, problem string) {
	parts := pinnedImage.FindStringSubmatch(*c.Image)
	if parts == nil {
		return containerSpec{}, "CannotPullContainerError: the stand-in pulls only by digest"
	}
	if platform := t.definition.RuntimePlatform; platform != nil && archNames[platform.CpuArchitecture] != runtime.GOARCH {
		return containerSpec{}, "CannotStartContainerError: the stand-in cannot run " + string(platform.CpuArchitecture)
	}
	spec := containerSpec{
		Engine: *a.engine, Dir: filepath.Join(a.dirOf(t), *c.Name), Images: filepath.Join(a.dir, "images"),
		Size: catalogue.Size{Cores: cmp.Or(t.cores(), 4), Memory: float64(cmp.Or(aws.ToInt32(c.Memory), 512)) / 1024},
		Container: document.Container{
			OS: "linux", Arch: runtime.GOARCH, Repo: parts[1], Image: parts[2], Digest: parts[3],
			Entrypoint: c.EntryPoint, Command: c.Command, Workdir: aws.ToString(c.WorkingDirectory), Environment: t.environment(c),
		},
	}
	if private := privateImage.FindStringSubmatch(*c.Image); private != nil {
		if !t.stack.MayPull(aws.ToString(t.definition.ExecutionRoleArn), private[1]) {
			return spec, "CannotPullContainerError: the execution role may not pull " + private[1]
		}
		spec.Container.Repo = a.Registry
	}
	if credentials := c.RepositoryCredentials; credentials != nil {
		secret, err := t.stack.ReadSecret(aws.ToString(t.definition.ExecutionRoleArn), aws.ToString(credentials.CredentialsParameter))
		if err != nil || json.Unmarshal(secret, &spec.Login) != nil {
			return spec, fmt.Sprint("CannotPullContainerError: unable to retrieve registry auth: ", err)
		}
	}

	for _, mount := range c.MountPoints {
		source := filepath.Join(a.dirOf(t), "volume-"+*mount.SourceVolume)
		for _, volume := range t.definition.Volumes {
			if *volume.Name == *mount.SourceVolume && volume.Host != nil {
				source = filepath.Join(t.host.root, *volume.Host.SourcePath)
			}
		}
		if strings.Contains(source+*mount.ContainerPath, ":") {
			return spec, "CannotCreateContainerError: invalid volume specification"
		}
		if err := os.MkdirAll(source, 0o755); err != nil {
			return spec, "CannotCreateContainerError: " + err.Error()
		}
		spec.Binds = append(spec.Binds, engine.Bind{Source: source, Target: *mount.ContainerPath, ReadOnly: aws.ToBool(mount.ReadOnly)})
	}
	return spec, ""
}

func (t *task) environment(c *container) map[string]string {
	variables := map[string]string{}
	set := func(pairs []types.KeyValuePair) {
		for _, pair := range pairs {
			variables[*pair.Name] = *pair.Value
		}
	}
	set(c.Environment)
	for _, override := range cmp.Or(t.input.Overrides, &types.TaskOverride{}).ContainerOverrides {
		if aws.ToString(override.Name) == *c.Name {
			set(override.Environment)
		}
	}
	var gpus []string
	for i := range gpusOf(c.ContainerDefinition) {
		gpus = append(gpus, fmt.Sprint("GPU-", i))
	}
	if len(gpus) > 0 {
		variables["NVIDIA_VISIBLE_DEVICES"] = strings.Join(gpus, ",") // which is how ECS hands them over
	}
	return variables
}
