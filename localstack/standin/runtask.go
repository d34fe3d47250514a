package standin

import (
	"encoding/json"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/ecs"
	"github.com/aws/aws-sdk-go-v2/service/ecs/types"
)

var (
	clientToken = regexp.MustCompile(`^[!-~]{1,64}$`)
	startedBy   = regexp.MustCompile(`^[\w/-]{0,128}$`)
)

func (a *AWS) runTask(in *ecs.RunTaskInput, body []byte) (object, *refusal) {
	stack, refused := a.cluster(in.Cluster)
	if refused != nil {
		return nil, refused
	}
	t := &task{
		arn: ARN("ecs", "task/"+stack.Cluster+"/"+randomHex(32)), stack: stack, definition: a.findDefinition(aws.ToString(in.TaskDefinition)),
		input: in, startedBy: aws.ToString(in.StartedBy), created: time.Now(), status: "PROVISIONING",
	}
	if refused := t.check(body); refused != nil {
		return nil, refused
	}

	key := "ecs/" + stack.Cluster + "/" + aws.ToString(in.ClientToken)
	got, repeated := a.tokens[key]
	switch {
	case repeated && got.parameters != string(body):
		refused = refuse("ConflictException", "The client token was used with other parameters.")
		if got.task != nil {
			refused.resources = []string{got.task.arn}
		}
		return nil, refused
	case !repeated:
		if got = (answer{parameters: string(body), failure: a.place(t)}); got.failure == "" {
			got.task = t
			a.start(t)
		}
		a.tokens[key] = got
	}
	if got.task == nil {
		return object{"tasks": []object{}, "failures": []object{{"reason": got.failure}}}, nil
	}
	return object{"tasks": []object{got.task.describe()}, "failures": []object{}}, nil
}

func (t *task) check(body []byte) *refusal {
	var raw struct{ Overrides json.RawMessage }
	_ = json.Unmarshal(body, &raw) // it has been read once already
	invalid := func(text string) *refusal { return refuse("InvalidParameterException", "%s", text) }
	switch network := t.input.NetworkConfiguration; {
	case t.definition == nil:
		return refuse("ClientException", "TaskDefinition not found.")
	case !clientToken.MatchString(aws.ToString(t.input.ClientToken)), !startedBy.MatchString(t.startedBy):
		return invalid("The client token or startedBy is not valid.")
	case t.storageProblem() != "":
		return invalid(t.storageProblem())
	case len(raw.Overrides) > 8192:
		return invalid("Container Overrides length must be at most 8192")
	case t.definition.onFargate() != (t.input.LaunchType == types.LaunchTypeFargate):
		return invalid("Task definition does not support this launch type.")
	case (t.definition.NetworkMode == types.NetworkModeAwsvpc) != (network != nil):
		return invalid("Network Configuration goes with the network mode awsvpc, and with no other.")
	case network == nil:
		return nil
	case !subset(network.AwsvpcConfiguration.Subnets, t.stack.Subnets), !subset(network.AwsvpcConfiguration.SecurityGroups, t.stack.SecurityGroups):
		return invalid("A subnet or security group does not exist.")
	case !t.definition.onFargate() && network.AwsvpcConfiguration.AssignPublicIp == types.AssignPublicIpEnabled:
		return invalid("Assign public IP is not supported for this launch type.")
	}
	return nil
}

func subset(some, all []string) bool {
	return len(some) > 0 && !slices.ContainsFunc(some, func(s string) bool { return !slices.Contains(all, s) })
}

// place finds the task somewhere to run, or returns the reason that goes into failures.
func (a *AWS) place(t *task) (failure string) {
	if t.definition.onFargate() {
		used := t.cores()
		for _, other := range a.tasks {
			if other.definition.onFargate() && other.status != "STOPPED" {
				used += other.cores()
			}
		}
		if used > a.quotas[Fargate] {
			return "You've reached the limit on the number of vCPUs you can run concurrently"
		} else if a.isFull("", Fargate) {
			return "Capacity is unavailable at this time. Please try again later or in a different availability zone"
		}
		return ""
	}

	if len(t.input.PlacementConstraints) != 1 {
		return "the stand-in places a task only on an instance that it names"
	}
	if t.host, _ = a.joined(t.stack.Cluster, t.input.PlacementConstraints[0].Expression); t.host == nil || t.host.state != "running" {
		return "MemberOf placement constraint unsatisfied."
	}
	for _, c := range t.definition.ContainerDefinitions {
		if gpusOf(&c) > t.host.gpus {
			return "RESOURCE:GPU"
		}
	}
	return ""
}

func gpusOf(c *types.ContainerDefinition) (n int) {
	for _, need := range c.ResourceRequirements {
		n, _ = strconv.Atoi(aws.ToString(need.Value))
	}
	return n
}

func (t *task) cores() float64 {
	units, _ := t.definition.size()
	return float64(units) / 1024
}

// online reports whether the task has a way out to the internet.
func (t *task) online() bool {
	if t.host != nil {
		return t.definition.NetworkMode == types.NetworkModeBridge // the instance has one, or it would not have joined
	}
	return t.input.NetworkConfiguration.AwsvpcConfiguration.AssignPublicIp == types.AssignPublicIpEnabled
}
