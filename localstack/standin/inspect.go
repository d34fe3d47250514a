package standin

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/ecs"

	"github.com/execplan/execplan/internal/compute/engine/runc"
)

// Task is what a test can learn of a task.
type Task struct {
	StartedBy, Status string
	Definition        *ecs.RegisterTaskDefinitionInput
	// Containers maps names to statuses.
	Containers map[string]string
	Disks      Disks
	// Logs is what its containers wrote themselves.
	Logs string
}

// Tasks returns every task that there has been whose startedBy has the prefix.
func (a *AWS) Tasks(prefix string) (tasks []Task) {
	a.locked(func() {
		for _, t := range a.tasks {
			if !strings.HasPrefix(t.startedBy, prefix) {
				continue
			}
			seen := Task{Disks: t.disks(), StartedBy: t.startedBy, Status: t.status, Definition: t.definition.RegisterTaskDefinitionInput, Containers: map[string]string{}}
			for _, c := range t.containers {
				log, _ := os.ReadFile(filepath.Join(a.dirOf(t), *c.Name, "log"))
				seen.Containers[*c.Name], seen.Logs = c.status, seen.Logs+string(log)+c.reason
			}
			tasks = append(tasks, seen)
		}
	})
	return tasks
}

// Instance is what a test can learn of an instance.
type Instance struct {
	ID, Type, Subnet, State, Reason string
	Tags                            map[string]string
	Created, Ended                  time.Time
	// Commands are those that its boot script ran.
	Commands string
	// HidesMetadata says that both the launch template and the firewall keep containers from the instance's credentials.
	HidesMetadata bool
	// Registered says that a cluster still lists it.
	Registered bool
}

// Instances returns every instance that there has been with a tag whose value has the prefix.
func (a *AWS) Instances(prefix string) (instances []Instance) {
	a.locked(func() {
		for _, i := range a.instances {
			for _, value := range i.tags {
				if strings.HasPrefix(value, prefix) {
					hides := i.template.Tokens == "required" && i.template.HopLimit == 1 && strings.Contains(i.commands, "-d 169.254.169.254/32 -j DROP")
					instances = append(instances, Instance{i.id, i.kind, i.subnet, i.state, i.reason, i.tags, i.created, i.ended, i.commands, hides, i.cluster != ""})
					break
				}
			}
		}
	})
	return instances
}

// Engine returns the runtime on which containers run.
func (a *AWS) Engine() runc.Engine { return *a.engine }

// Definitions returns how many task definitions have been registered.
func (a *AWS) Definitions() (n int) {
	a.locked(func() {
		for _, revisions := range a.definitions {
			n += len(revisions)
		}
	})
	return n
}

// Kill kills a container of the tasks whose startedBy has the prefix.
func (a *AWS) Kill(prefix, name string) { a.signal(prefix, name, killSignal) }

// Interrupt asks one container to stop, as happens first to any of a task that is being stopped.
func (a *AWS) Interrupt(prefix, name string) { a.signal(prefix, name, stopSignal) }

func (a *AWS) signal(prefix, name string, signal syscall.Signal) {
	a.locked(func() {
		for _, t := range a.tasks {
			for _, c := range t.containers {
				if strings.HasPrefix(t.startedBy, prefix) && *c.Name == name {
					c.signal(signal)
				}
			}
		}
	})
}

// Lose has an instance fail, as hardware does.
func (a *AWS) Lose(id string) {
	a.locked(func() {
		for _, i := range a.instances {
			if i.id == id {
				a.halt(i, "terminated", "Server.InternalError: An internal error caused the instance to terminate")
			}
		}
	})
}
