package standin

import (
	"cmp"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// These are the times that an instance takes to change its state.
const (
	bootTime     = 2 * visibilityDelay
	shutdownTime = time.Second
)

// The states of an instance.
const (
	statePending      = "pending"
	stateRunning      = "running"
	stateShuttingDown = "shutting-down"
	stateStopped      = "stopped"
	stateTerminated   = "terminated"
)

type instance struct {
	id string
	instanceType
	subnet      string
	template    Template
	bootScript  string
	hasPublicIP bool
	neverJoins  bool // See IsolateNextInstance.
	tags        map[string]string
	created     time.Time

	// The stand-in's mutex guards the fields below.
	state string
	// reason says why the instance was shut down, in EC2's words.
	reason string
	ended  time.Time
	// root is the folder that stands for the instance's file system.
	root string
	// commands is bootResult.commands: the boot script's calls of stubs, and then its output.
	commands string
	// cluster is the cluster that lists the instance, if any does, and gpus is how many GPUs it offers there.
	cluster string
	gpus    int
}

type instanceType struct {
	typeName string
	// family is the first letter of the type's name, which is also the name of its quota.
	family string
	vCPUs  float64
	// devices is the number of GPUs or FPGAs.
	devices int
}

// knownInstanceType matches the types that the stand-in has. It captures the number before "xlarge", such as 12 in g5.12xlarge.
var knownInstanceType = regexp.MustCompile(`^(?:g4dn|g5|g6|g6e|p4d|p5|f1|f2)\.(\d*)xlarge$`)

// The number of devices comes from the first of these tables that has the type. A type that is in neither table has one device.
// The key of devicesByMultiple is the number before "xlarge".
var (
	devicesByType     = map[string]int{"f1.4xlarge": 2, "f1.16xlarge": 8, "f2.12xlarge": 2}
	devicesByMultiple = map[int]int{12: 4, 24: 8, 48: 8}
)

func parseInstanceType(name string) (instanceType, bool) {
	const vCPUsOfXLarge = 4
	match := knownInstanceType.FindStringSubmatch(name)
	if match == nil {
		return instanceType{}, false
	}
	multiple, _ := strconv.Atoi(cmp.Or(match[1], "1"))
	return instanceType{
		typeName: name,
		family:   name[:1],
		vCPUs:    float64(vCPUsOfXLarge * multiple),
		devices:  cmp.Or(devicesByType[name], devicesByMultiple[multiple], 1),
	}, true
}

func (t instanceType) hasFPGAs() bool {
	return t.family == "f"
}

func (i *instance) containerInstanceARN() string {
	return ARN("ecs", "container-instance/"+i.cluster+"/"+strings.TrimPrefix(i.id, "i-"))
}

// describeInCluster describes the instance as ECS does.
func (i *instance) describeInCluster() object {
	return object{
		"containerInstanceArn": i.containerInstanceARN(),
		"clusterArn":           ARN("ecs", "cluster/"+i.cluster),
		"ec2InstanceId":        i.id,
		"status":               "ACTIVE",
		"agentConnected":       i.state == stateRunning,
	}
}

// findInstance returns nil for an unknown ID. It needs the mutex to be held.
func (a *AWS) findInstance(id string) *instance {
	for _, inst := range a.instances {
		if inst.id == id {
			return inst
		}
	}
	return nil
}

// setState needs the mutex to be held.
func (a *AWS) setState(inst *instance, state string) {
	inst.state = state
	detail := object{"instance-id": inst.id, "state": state}
	a.emit("aws.ec2", "EC2 Instance State-change Notification", ARN("ec2", "instance/"+inst.id), detail)
}

// launch records an instance, and boots it in the background. It needs the mutex to be held.
func (a *AWS) launch(inst *instance) {
	inst.neverJoins = a.isolateNextInstance
	a.isolateNextInstance = false
	a.instances = append(a.instances, inst)

	a.background.Go(func() {
		result := boot(inst, filepath.Join(a.dir, "instances", inst.id))
		time.Sleep(bootTime)
		a.finishBoot(inst, result)
	})
}

// finishBoot carries out what an instance's boot script asked for.
func (a *AWS) finishBoot(inst *instance, result bootResult) {
	a.mutex.Lock()
	defer a.mutex.Unlock()

	inst.root = result.root
	inst.commands = result.commands
	if inst.state != statePending {
		return // It was terminated while it booted.
	}
	a.setState(inst, stateRunning)

	if result.poweredOff {
		a.powerOff(inst)
		return
	}
	if !result.powerOffAt.IsZero() {
		time.AfterFunc(time.Until(result.powerOffAt), func() {
			a.withLock(func() { a.powerOff(inst) })
		})
	}

	// Without a public address and a role, the ECS agent cannot reach ECS.
	if inst.hasPublicIP && inst.template.HasProfile && !inst.neverJoins {
		inst.cluster = result.cluster
		inst.gpus = result.gpus
		a.emit("aws.ecs", "ECS Container Instance State Change", inst.containerInstanceARN(), inst.describeInCluster())
	}
}

// powerOff shuts an instance down from the inside. It needs the mutex to be held.
func (a *AWS) powerOff(inst *instance) {
	finalState := stateStopped
	if inst.template.Shutdown == "terminate" {
		finalState = stateTerminated
	}
	a.shutDown(inst, finalState, "Client.InstanceInitiatedShutdown: Instance initiated shutdown")
}

// shutDown kills an instance's tasks, and puts it in finalState after shutdownTime. It needs the mutex to be held.
func (a *AWS) shutDown(inst *instance, finalState, reason string) {
	isClosing := a.lifetime.Err() != nil
	if inst.state == stateShuttingDown || inst.state == stateTerminated || isClosing {
		return
	}
	inst.reason = reason
	a.setState(inst, stateShuttingDown)

	for _, t := range a.tasks {
		if t.host == inst {
			a.stop(t, "TerminationNotice", "Host EC2 (instance "+inst.id+") terminated.")
			t.kill()
		}
	}
	a.background.Go(func() {
		time.Sleep(shutdownTime)
		a.withLock(func() {
			inst.ended = time.Now()
			a.setState(inst, finalState)
		})
	})
}
