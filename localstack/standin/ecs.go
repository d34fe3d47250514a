package standin

import (
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"
)

// object is a JSON object in a reply or an event.
type object = map[string]any

// ecsHandler serves one operation of ECS, given the body of the call.
type ecsHandler func(a *AWS, body []byte) (object, *errorReply)

var ecsHandlers = map[string]ecsHandler{
	"RegisterTaskDefinition":      withInput((*AWS).registerTaskDefinition),
	"DescribeTaskDefinition":      withInput((*AWS).describeTaskDefinition),
	"RunTask":                     withInput((*AWS).runTask),
	"StopTask":                    withInput((*AWS).stopTask),
	"ListTasks":                   withInput((*AWS).listTasks),
	"DescribeTasks":               withInput((*AWS).describeTasks),
	"ListContainerInstances":      withInput((*AWS).listContainerInstances),
	"DeregisterContainerInstance": withInput((*AWS).deregisterContainerInstance),
	"DescribeContainerInstances":  withInput((*AWS).describeContainerInstances),
}

// withInput returns a handler that decodes the body for serve.
// serve gets the raw body too, because some operations limit its size or compare it with an earlier call.
func withInput[Input any](serve func(*AWS, *Input, []byte) (object, *errorReply)) ecsHandler {
	return func(a *AWS, body []byte) (object, *errorReply) {
		var in Input
		if err := json.Unmarshal(body, &in); err != nil {
			return nil, badRequest("SerializationException", "%v", err)
		}
		return serve(a, &in, body)
	}
}

// ServeECS serves ECS's JSON protocol, in which the header X-Amz-Target has the form PREFIX.OPERATION.
func (a *AWS) ServeECS(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body) // A body that is cut short fails to decode.
	_, operation, _ := strings.Cut(r.Header.Get("X-Amz-Target"), ".")
	reply, refused := a.callECS(operation, body)

	w.Header().Set("Content-Type", "application/x-amz-json-1.1")
	if refused != nil {
		w.WriteHeader(refused.status)
		reply = object{"__type": refused.code, "message": refused.message, "resourceIds": refused.resources}
	}
	_ = json.NewEncoder(w).Encode(reply)
}

func (a *AWS) callECS(operation string, body []byte) (object, *errorReply) {
	handler, known := ecsHandlers[operation]
	if !known {
		return nil, badRequest("UnknownOperationException", "the stand-in has no %s", operation)
	}
	a.mutex.Lock()
	defer a.mutex.Unlock()
	return handler(a, body)
}

func invalidParameter(message string) *errorReply {
	return badRequest("InvalidParameterException", "%s", message)
}

// stackOfCluster finds a stack by the name or the ARN of its cluster.
func (a *AWS) stackOfCluster(cluster string) (Stack, *errorReply) {
	for _, stack := range a.stacks {
		if stack.Cluster == resourceName(cluster) {
			return stack, nil
		}
	}
	return Stack{}, badRequest("ClusterNotFoundException", "Cluster not found.")
}

// visibleTasks returns the tasks of a cluster that are older than visibilityDelay, by their ARNs.
func (a *AWS) visibleTasks(cluster string) (map[string]*task, *errorReply) {
	stack, refused := a.stackOfCluster(cluster)
	if refused != nil {
		return nil, refused
	}
	tasks := map[string]*task{}
	for _, t := range a.tasks {
		if t.stack.Cluster == stack.Cluster && time.Since(t.created) > visibilityDelay {
			tasks[t.arn] = t
		}
	}
	return tasks, nil
}

// listTasks leaves out the tasks that are stopping or have stopped, as ECS does by default.
// It returns very short pages, so that a test fails if the caller reads only the first.
// The token of the next page is the last ARN of this page.
func (a *AWS) listTasks(in *listTasksInput, _ []byte) (object, *errorReply) {
	const pageSize = 2
	hasOtherFilter := in.DesiredStatus != "" || in.Family != "" || in.LaunchType != ""
	if in.StartedBy != nil && hasOtherFilter {
		return nil, invalidParameter("startedBy must be the only filter")
	}
	tasks, refused := a.visibleTasks(in.Cluster)
	if refused != nil {
		return nil, refused
	}

	page := []string{}
	for _, arn := range slices.Sorted(maps.Keys(tasks)) {
		t := tasks[arn]
		if t.stopping || arn <= in.NextToken {
			continue
		}
		if in.StartedBy != nil && t.input.StartedBy != *in.StartedBy {
			continue
		}
		if len(page) == pageSize {
			return object{"taskArns": page, "nextToken": page[pageSize-1]}, nil
		}
		page = append(page, arn)
	}
	return object{"taskArns": page}, nil
}

func (a *AWS) describeTasks(in *describeTasksInput, _ []byte) (object, *errorReply) {
	const maxTasks = 100
	if len(in.Tasks) == 0 || len(in.Tasks) > maxTasks {
		return nil, invalidParameter("Tasks must name from 1 to 100 tasks.")
	}
	tasks, refused := a.visibleTasks(in.Cluster)
	if refused != nil {
		return nil, refused
	}

	found := []object{}
	missing := []object{}
	for _, arn := range in.Tasks {
		if t, ok := tasks[arn]; ok {
			found = append(found, t.describe())
		} else {
			missing = append(missing, object{"arn": arn, "reason": "MISSING"})
		}
	}
	return object{"tasks": found, "failures": missing}, nil
}

func (a *AWS) stopTask(in *stopTaskInput, _ []byte) (object, *errorReply) {
	tasks, refused := a.visibleTasks(in.Cluster)
	if refused != nil {
		return nil, refused
	}
	t, found := tasks[in.Task]
	if !found {
		return nil, invalidParameter("The referenced task was not found.")
	}
	a.stop(t, "UserInitiated", in.Reason)
	return object{"task": t.describe()}, nil
}

// instanceQuery matches the only expression of ECS's query language that the stand-in reads, and captures the instance's ID.
var instanceQuery = regexp.MustCompile(`^ec2InstanceId == '(i-[0-9a-f]+)'$`)

// queryInstance returns the instance of a cluster that an expression in ECS's query language selects, or nil.
func (a *AWS) queryInstance(cluster, expression string) (*instance, *errorReply) {
	match := instanceQuery.FindStringSubmatch(expression)
	if match == nil {
		return nil, invalidParameter("the stand-in reads no query but ec2InstanceId == 'ID'")
	}
	inst := a.findInstance(match[1])
	if inst == nil || inst.cluster != cluster {
		return nil, nil
	}
	return inst, nil
}

// listContainerInstances lists the instance that the filter selects. A container instance is an EC2 instance that is in a cluster.
func (a *AWS) listContainerInstances(in *listContainerInstancesInput, _ []byte) (object, *errorReply) {
	inst, refused := a.queryInstance(in.Cluster, in.Filter)
	if refused != nil {
		return nil, refused
	}
	arns := []string{}
	if inst != nil {
		arns = append(arns, inst.containerInstanceARN())
	}
	return object{"containerInstanceArns": arns}, nil
}

// deregisterContainerInstance is the only way in which an instance leaves its cluster here.
// On the real ECS too, an instance whose ECS agent has gone stays in its cluster until it is deregistered.
func (a *AWS) deregisterContainerInstance(in *deregisterContainerInstanceInput, _ []byte) (object, *errorReply) {
	for _, inst := range a.instances {
		if inst.containerInstanceARN() == in.ContainerInstance {
			inst.cluster = ""
		}
	}
	return object{}, nil
}

func (a *AWS) describeContainerInstances(in *describeContainerInstancesInput, _ []byte) (object, *errorReply) {
	found := []object{}
	for _, inst := range a.instances {
		if inst.cluster == in.Cluster && slices.Contains(in.ContainerInstances, inst.containerInstanceARN()) {
			found = append(found, inst.describeInCluster())
		}
	}
	return object{"containerInstances": found}, nil
}
