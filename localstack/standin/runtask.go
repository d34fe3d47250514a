package standin

import (
	"cmp"
	"regexp"
	"slices"
	"time"
)

// maxOverridesLength is ECS's limit on a call's overrides, which are the settings for one run on top of the task's definition.
const maxOverridesLength = 8192

var (
	// A client token has 1 to 64 printable ASCII characters, and no spaces.
	validClientToken = regexp.MustCompile(`^[!-~]{1,64}$`)
	validStartedBy   = regexp.MustCompile(`^[\w/-]{0,128}$`)
)

func (a *AWS) runTask(in *runTaskInput, body []byte) (object, *errorReply) {
	stack, refused := a.stackOfCluster(in.Cluster)
	if refused != nil {
		return nil, refused
	}
	definition := a.findDefinition(in.TaskDefinition)
	if definition == nil {
		return nil, badRequest("ClientException", "TaskDefinition not found.")
	}
	t := &task{
		arn:        ARN("ecs", "task/"+stack.Cluster+"/"+randomHex(32)),
		stack:      stack,
		definition: definition,
		input:      in,
		created:    time.Now(),
		status:     statusProvisioning,
	}
	if problem := t.problem(body); problem != "" {
		return nil, invalidParameter(problem)
	}

	tokenKey := "ecs/" + stack.Cluster + "/" + in.ClientToken
	result, repeated := a.resultsByToken[tokenKey]
	if repeated && result.parameters != string(body) {
		return nil, tokenConflict(result)
	}
	if !repeated {
		result = launchResult{parameters: string(body), failure: a.place(t)}
		if result.failure == "" {
			result.task = t
			a.start(t)
		}
		a.resultsByToken[tokenKey] = result
	}

	if result.task == nil {
		return object{"tasks": []object{}, "failures": []object{{"reason": result.failure}}}, nil
	}
	return object{"tasks": []object{result.task.describe()}, "failures": []object{}}, nil
}

// tokenConflict refuses a client token that was used before. As on ECS, the reply names the task that the token started.
func tokenConflict(earlier launchResult) *errorReply {
	conflict := badRequest("ConflictException", "The client token was used with other parameters.")
	if earlier.task != nil {
		conflict.resources = []string{earlier.task.arn}
	}
	return conflict
}

// problem returns the message with which ECS would refuse the RunTask call for this task, or an empty string.
func (t *task) problem(body []byte) string {
	switch {
	case !validClientToken.MatchString(t.input.ClientToken), !validStartedBy.MatchString(t.input.StartedBy):
		return "The client token or startedBy is not valid."
	case overridesLength(body) > maxOverridesLength:
		return "Container Overrides length must be at most 8192"
	case t.definition.onFargate() != (t.input.LaunchType == "FARGATE"):
		return "Task definition does not support this launch type."
	}
	return cmp.Or(t.ephemeralStorageProblem(), t.ebsProblem(), t.networkProblem())
}

func (t *task) networkProblem() string {
	// In the network mode awsvpc, a task has its own network interface, so the call must give its subnets and security groups.
	needsConfiguration := t.definition.NetworkMode == "awsvpc"
	hasConfiguration := t.input.NetworkConfiguration != nil
	if needsConfiguration != hasConfiguration {
		return "Network Configuration goes with the network mode awsvpc, and with no other."
	}
	if !hasConfiguration {
		return ""
	}

	vpc := t.input.NetworkConfiguration.AwsvpcConfiguration
	if !isNonEmptySubset(vpc.Subnets, t.stack.Subnets) || !isNonEmptySubset(vpc.SecurityGroups, t.stack.SecurityGroups) {
		return "A subnet or security group does not exist."
	}
	if !t.definition.onFargate() && vpc.AssignPublicIP == "ENABLED" {
		return "Assign public IP is not supported for this launch type."
	}
	return ""
}

func isNonEmptySubset(some, all []string) bool {
	for _, item := range some {
		if !slices.Contains(all, item) {
			return false
		}
	}
	return len(some) > 0
}

// place finds the task somewhere to run. If it cannot, it returns the reason that RunTask lists under "failures".
func (a *AWS) place(t *task) (failure string) {
	if t.definition.onFargate() {
		return a.placeOnFargate(t)
	}
	return a.placeOnInstance(t)
}

func (a *AWS) placeOnFargate(t *task) (failure string) {
	vCPUs := t.definition.vCPUs()
	for _, other := range a.tasks {
		if other.definition.onFargate() && other.status != statusStopped {
			vCPUs += other.definition.vCPUs()
		}
	}
	if vCPUs > a.vCPUQuotas[Fargate] {
		return "You've reached the limit on the number of vCPUs you can run concurrently"
	}
	if a.lacksCapacity("", Fargate) {
		return "Capacity is unavailable at this time. Please try again later or in a different availability zone"
	}
	return ""
}

func (a *AWS) placeOnInstance(t *task) (failure string) {
	if len(t.input.PlacementConstraints) != 1 {
		return "the stand-in places a task only on an instance that it names"
	}
	// An expression that cannot be read selects no instance.
	host, _ := a.queryInstance(t.stack.Cluster, t.input.PlacementConstraints[0].Expression)
	if host == nil || host.state != stateRunning {
		return "MemberOf placement constraint unsatisfied."
	}
	for _, container := range t.definition.ContainerDefinitions {
		if container.gpus() > host.gpus {
			return "RESOURCE:GPU"
		}
	}
	t.host = host
	return ""
}

// reachesInternet reports whether the task has a route to the internet.
func (t *task) reachesInternet() bool {
	if t.host != nil {
		// In the network mode "bridge", containers share the route of the instance.
		// The instance must have a route, because it has joined its cluster.
		return t.definition.NetworkMode == "bridge"
	}
	return t.input.NetworkConfiguration.AwsvpcConfiguration.AssignPublicIP == "ENABLED"
}
