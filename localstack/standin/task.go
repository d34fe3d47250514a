package standin

import (
	"cmp"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/execplan/execplan/internal/base/disk"
)

// stopTimeout is how long a container has to stop before it is killed. It is shorter than ECS's 30 seconds, to keep tests quick.
const stopTimeout = 3 * time.Second

// The statuses of tasks and containers.
const (
	statusProvisioning = "PROVISIONING"
	statusPending      = "PENDING"
	statusRunning      = "RUNNING"
	statusStopped      = "STOPPED"
)

type task struct {
	arn        string
	stack      Stack
	definition *Definition
	input      *runTaskInput
	host       *instance // This is nil on Fargate.
	created    time.Time
	containers []*container

	// The stand-in's mutex guards the fields below.
	status     string
	stopping   bool
	stopCode   string
	stopReason string
	version    int // This counts the task's events, as ECS does so that a receiver can put them in order.
}

type container struct {
	containerDefinition
	// ended is closed when the container has stopped, or when it is clear that it will never start.
	ended chan struct{}

	// The stand-in's mutex guards the fields below.
	status   string
	reason   string
	exitCode *int
	helper   *os.Process // This process runs the container; see helper.go. It is nil unless the container is running.
}

func (c *container) signal(signal syscall.Signal) {
	if c.helper != nil {
		_ = c.helper.Signal(signal) // The helper may have just exited.
	}
}

func (c *container) describe() object {
	description := object{"name": c.Name, "lastStatus": c.status, "reason": c.reason}
	if c.exitCode != nil {
		description["exitCode"] = *c.exitCode
	}
	return withoutEmptyStrings(description)
}

func (t *task) describe() object {
	desiredStatus := statusRunning
	if t.stopping {
		desiredStatus = statusStopped
	}
	// ECS lists containers in no particular order. Reversing them exposes a caller that relies on the order.
	containers := []object{}
	for _, c := range slices.Backward(t.containers) {
		containers = append(containers, c.describe())
	}

	return withoutEmptyStrings(object{
		"taskArn":           t.arn,
		"clusterArn":        ARN("ecs", "cluster/"+t.stack.Cluster),
		"taskDefinitionArn": t.definition.arn,
		"startedBy":         t.input.StartedBy,
		"lastStatus":        t.status,
		"desiredStatus":     desiredStatus,
		"stopCode":          t.stopCode,
		"stoppedReason":     t.stopReason,
		"version":           t.version,
		"containers":        containers,
	})
}

func withoutEmptyStrings(fields object) object {
	maps.DeleteFunc(fields, func(_ string, value any) bool { return value == "" })
	return fields
}

// emitTaskChange needs the mutex to be held.
func (a *AWS) emitTaskChange(t *task) {
	t.version++
	a.emit("aws.ecs", "ECS Task State Change", t.arn, t.describe())
}

func (a *AWS) taskDir(t *task) string {
	return filepath.Join(a.dir, "tasks", resourceName(t.arn))
}

func (a *AWS) volumeDir(t *task, name string) string {
	return filepath.Join(a.taskDir(t), "volume-"+name)
}

// start records a task for which place has found room, and runs it in the background. It needs the mutex to be held.
func (a *AWS) start(t *task) {
	for _, definition := range t.definition.ContainerDefinitions {
		c := &container{containerDefinition: definition, status: statusPending, ended: make(chan struct{})}
		t.containers = append(t.containers, c)
	}
	a.tasks = append(a.tasks, t)
	if !t.reachesInternet() {
		a.stop(t, "TaskFailedToStart", "ResourceInitializationError: the task has no route to the internet")
	}
	a.emitTaskChange(t)
	a.background.Go(func() { a.runToEnd(t) })
}

func (a *AWS) runToEnd(t *task) {
	var running sync.WaitGroup
	for _, c := range t.containers {
		running.Go(func() { a.runContainer(t, c) })
	}
	running.Wait()

	for _, used := range t.definition.Volumes {
		_ = disk.RemoveAll(a.volumeDir(t, used.Name))
	}
	a.withLock(func() {
		t.status = statusStopped
		a.emitTaskChange(t)
	})
}

// stop asks a task's containers to stop, and kills them after stopTimeout. It needs the mutex to be held.
// If a task is stopped more than once, it shows the first code and reason.
func (a *AWS) stop(t *task, code, reason string) {
	if t.stopping {
		return
	}
	t.stopping = true
	t.stopCode = code
	t.stopReason = reason
	for _, c := range t.containers {
		c.signal(stopSignal)
	}
	time.AfterFunc(stopTimeout, func() { a.withLock(t.kill) })
}

// kill needs the stand-in's mutex to be held.
func (t *task) kill() {
	for _, c := range t.containers {
		c.signal(killSignal)
	}
}

func (a *AWS) runContainer(t *task, c *container) {
	defer close(c.ended)
	dependenciesSucceeded := t.waitForDependencies(c)

	spec, problem := a.containerSpec(t, c)
	result := containerResult{Reason: problem}
	if dependenciesSucceeded && problem == "" {
		result = a.runHelper(spec, func(helper *os.Process) { a.containerStarted(t, c, helper) })
	}
	a.containerStopped(t, c, result)
}

// waitForDependencies waits until the containers that c depends on have ended, and reports whether they all succeeded.
func (t *task) waitForDependencies(c *container) bool {
	succeeded := true
	for _, dependency := range c.DependsOn {
		// A definition cannot be registered if it depends on an unknown container.
		other := t.findContainer(dependency.ContainerName)
		<-other.ended
		if other.exitCode == nil || *other.exitCode != 0 {
			succeeded = false
		}
	}
	return succeeded
}

// findContainer returns nil if the task has no container of that name.
func (t *task) findContainer(name string) *container {
	for _, c := range t.containers {
		if c.Name == name {
			return c
		}
	}
	return nil
}

func (a *AWS) containerStarted(t *task, c *container, helper *os.Process) {
	a.mutex.Lock()
	defer a.mutex.Unlock()

	c.helper = helper
	c.status = statusRunning
	t.status = statusRunning
	if t.stopping {
		// The task was stopped before this container had a helper to signal.
		c.signal(killSignal)
	}
}

func (a *AWS) containerStopped(t *task, c *container, result containerResult) {
	a.mutex.Lock()
	defer a.mutex.Unlock()

	c.helper = nil
	c.status = statusStopped
	c.exitCode = result.ExitCode
	c.reason = result.Reason

	if c.isEssential() {
		if c.exitCode != nil {
			a.stop(t, "EssentialContainerExited", "Essential container in task exited")
		} else {
			// The container never ran. If it has no reason of its own, then a container that it depends on has failed.
			// In the planner's tasks, that is always the first container, which installs the gate.
			a.stop(t, "TaskFailedToStart", cmp.Or(c.reason, t.containers[0].reason, "Task failed to start"))
		}
	}
	a.emitTaskChange(t)
}
