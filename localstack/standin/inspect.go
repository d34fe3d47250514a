package standin

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/execplan/execplan/internal/compute/engine/runc"
)

// Task is a snapshot of a task, for a test to check.
type Task struct {
	// StartedBy is the label that the caller of RunTask gave the task. The planner gives the task's runner.ID.
	StartedBy  string
	Status     string
	Definition *Definition
	// DefinitionJSON is the whole definition as it was registered, with the fields that the stand-in does not read.
	DefinitionJSON string
	// Containers maps the name of each container to its status.
	Containers map[string]string
	Disks      Disks
	// Logs has what each container printed, followed by the reason why it stopped.
	Logs string
}

// Tasks returns the tasks whose startedBy starts with prefix, including those that have stopped.
func (a *AWS) Tasks(prefix string) []Task {
	a.mutex.Lock()
	defer a.mutex.Unlock()

	var tasks []Task
	for _, t := range a.tasks {
		if strings.HasPrefix(t.input.StartedBy, prefix) {
			tasks = append(tasks, a.snapshot(t))
		}
	}
	return tasks
}

func (a *AWS) snapshot(t *task) Task {
	statuses := map[string]string{}
	var logs strings.Builder
	for _, c := range t.containers {
		statuses[c.Name] = c.status
		log, _ := os.ReadFile(filepath.Join(a.taskDir(t), c.Name, logFile)) // A container that has not started has no log.
		logs.Write(log)
		logs.WriteString(c.reason)
	}
	return Task{
		StartedBy:      t.input.StartedBy,
		Status:         t.status,
		Definition:     t.definition,
		DefinitionJSON: t.definition.request,
		Containers:     statuses,
		Disks:          t.disks(),
		Logs:           logs.String(),
	}
}

// Instance is a snapshot of an instance, for a test to check.
type Instance struct {
	ID      string
	Type    string
	Subnet  string
	State   string
	Reason  string // This says why the instance was shut down, if it was.
	Tags    map[string]string
	Created time.Time
	Ended   time.Time
	// Commands has a line for each call that the boot script made to one of stubCommands, and then the script's own output.
	Commands string
	// HidesMetadata says that both the launch template and the firewall keep containers from the instance's credentials.
	HidesMetadata bool
	// Registered says that a cluster still lists the instance.
	Registered bool
}

// Instances returns the instances that have a tag whose value starts with prefix, including those that are terminated.
func (a *AWS) Instances(prefix string) []Instance {
	a.mutex.Lock()
	defer a.mutex.Unlock()

	var instances []Instance
	for _, inst := range a.instances {
		if inst.hasTagValueWithPrefix(prefix) {
			instances = append(instances, inst.snapshot())
		}
	}
	return instances
}

func (i *instance) hasTagValueWithPrefix(prefix string) bool {
	for _, value := range i.tags {
		if strings.HasPrefix(value, prefix) {
			return true
		}
	}
	return false
}

func (i *instance) snapshot() Instance {
	// An instance gets its credentials from EC2's metadata service, at 169.254.169.254. If that service requires a token,
	// and its reply with the token may travel only one network hop, then a container behind Docker's bridge cannot use it.
	hiddenByTemplate := i.template.Tokens == "required" && i.template.HopLimit == 1
	hiddenByFirewall := strings.Contains(i.commands, "-d 169.254.169.254/32 -j DROP")
	return Instance{
		ID:            i.id,
		Type:          i.typeName,
		Subnet:        i.subnet,
		State:         i.state,
		Reason:        i.reason,
		Tags:          i.tags,
		Created:       i.created,
		Ended:         i.ended,
		Commands:      i.commands,
		HidesMetadata: hiddenByTemplate && hiddenByFirewall,
		Registered:    i.cluster != "",
	}
}

// Engine returns the runtime on which containers run.
func (a *AWS) Engine() runc.Engine {
	return *a.engine
}

// DefinitionCount returns how many task definitions have been registered.
func (a *AWS) DefinitionCount() int {
	a.mutex.Lock()
	defer a.mutex.Unlock()

	count := 0
	for _, revisions := range a.definitions {
		count += len(revisions)
	}
	return count
}

// Kill kills the named container in each task whose startedBy starts with prefix.
func (a *AWS) Kill(prefix, name string) {
	a.signalContainers(prefix, name, killSignal)
}

// Interrupt is like Kill, but asks the container to stop. ECS does that first when it stops a task.
func (a *AWS) Interrupt(prefix, name string) {
	a.signalContainers(prefix, name, stopSignal)
}

func (a *AWS) signalContainers(prefix, name string, signal syscall.Signal) {
	a.mutex.Lock()
	defer a.mutex.Unlock()

	for _, t := range a.tasks {
		c := t.findContainer(name)
		if c != nil && strings.HasPrefix(t.input.StartedBy, prefix) {
			c.signal(signal)
		}
	}
}

// FailInstance terminates an instance as if its hardware had failed.
func (a *AWS) FailInstance(id string) {
	a.mutex.Lock()
	defer a.mutex.Unlock()

	if inst := a.findInstance(id); inst != nil {
		a.shutDown(inst, stateTerminated, "Server.InternalError: An internal error caused the instance to terminate")
	}
}
