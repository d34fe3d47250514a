package standin

import (
	"cmp"
	"regexp"
	"strconv"
	"time"
)

// halting is how long an instance takes to shut down.
const halting = time.Second

type instance struct {
	id, kind, subnet, script string
	template                 Template
	public, deaf             bool
	tags                     map[string]string
	vCPUs                    float64
	devices                  int
	created, ended           time.Time

	state, reason string
	// The rest is what its boot script did.
	root     string
	cluster  string
	gpus     int
	commands string
}

var instanceType = regexp.MustCompile(`^(g4dn|g5|g6|g6e|p4d|p5|f1|f2)\.(\d*)xlarge$`)

func (i *instance) readType() bool {
	m := instanceType.FindStringSubmatch(i.kind)
	if m == nil {
		return false
	}
	multiple, _ := strconv.Atoi(cmp.Or(m[2], "1"))
	i.vCPUs = float64(4 * multiple)
	i.devices = cmp.Or(map[string]int{"f1.4xlarge": 2, "f1.16xlarge": 8, "f2.12xlarge": 2}[i.kind], map[int]int{12: 4, 24: 8, 48: 8}[multiple], 1)
	return true
}

func (i *instance) containerInstanceARN() string {
	return ARN("ecs", "container-instance/"+i.cluster+"/"+i.id[2:])
}

func (i *instance) describeInCluster() object {
	return object{
		"containerInstanceArn": i.containerInstanceARN(), "clusterArn": ARN("ecs", "cluster/"+i.cluster), "ec2InstanceId": i.id,
		"status": "ACTIVE", "agentConnected": i.state == "running",
	}
}

func (a *AWS) setState(i *instance, state string) {
	i.state = state
	a.emit("aws.ec2", "EC2 Instance State-change Notification", ARN("ec2", "instance/"+i.id), object{"instance-id": i.id, "state": state})
}

func (a *AWS) launch(i *instance) {
	i.deaf, a.deafen = a.deafen, false
	a.instances = append(a.instances, i)
	a.running.Go(func() {
		booted := a.boot(i)
		time.Sleep(2 * lag)
		a.locked(func() {
			if i.root, i.commands = booted.root, booted.commands; i.state != "pending" {
				return
			}
			a.setState(i, "running")
			if booted.poweredOff {
				a.powerOff(i)
				return
			}
			if !booted.deadline.IsZero() {
				time.AfterFunc(time.Until(booted.deadline), func() { a.locked(func() { a.powerOff(i) }) })
			}
			// Without an address or a role, the ECS agent never gets through.
			if i.public && i.template.HasProfile && !i.deaf {
				i.cluster, i.gpus = booted.cluster, booted.gpus
				a.emit("aws.ecs", "ECS Container Instance State Change", i.containerInstanceARN(), i.describeInCluster())
			}
		})
	})
}

func (a *AWS) powerOff(i *instance) {
	const reason = "Client.InstanceInitiatedShutdown: Instance initiated shutdown"
	if i.template.Shutdown == "terminate" {
		a.halt(i, "terminated", reason)
	} else {
		a.halt(i, "stopped", reason)
	}
}

// halt is called with the lock held.
func (a *AWS) halt(i *instance, final, reason string) {
	if i.state == "shutting-down" || i.state == "terminated" || a.closing.Err() != nil {
		return
	}
	i.reason = reason
	a.setState(i, "shutting-down")
	for _, t := range a.tasks {
		if t.host == i {
			a.stop(t, "TerminationNotice", "Host EC2 (instance "+i.id+") terminated.")
			t.kill()
		}
	}
	a.running.Go(func() {
		time.Sleep(halting)
		a.locked(func() {
			i.ended = time.Now()
			a.setState(i, final)
		})
	})
}
