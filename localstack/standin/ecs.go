package standin

import (
	"encoding/json"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/ecs"
)

type object = map[string]any

// ServeECS serves ECS's JSON protocol.
func (a *AWS) ServeECS(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	_, operation, _ := strings.Cut(r.Header.Get("X-Amz-Target"), ".")
	var reply object
	refused := refuse("UnknownOperationException", "the stand-in has no %s", operation)
	if serve, ok := ecsCalls[operation]; ok {
		a.locked(func() { reply, refused = serve(a, body) })
	}
	w.Header().Set("Content-Type", "application/x-amz-json-1.1")
	if refused != nil {
		w.WriteHeader(refused.status)
		reply = object{"__type": refused.code, "message": refused.message, "resourceIds": refused.resources}
	}
	_ = json.NewEncoder(w).Encode(reply)
}

var ecsCalls = map[string]func(*AWS, []byte) (object, *refusal){
	"RegisterTaskDefinition":      decoded((*AWS).registerTaskDefinition),
	"DescribeTaskDefinition":      decoded((*AWS).describeTaskDefinition),
	"RunTask":                     decoded((*AWS).runTask),
	"StopTask":                    decoded((*AWS).stopTask),
	"ListTasks":                   decoded((*AWS).listTasks),
	"DescribeTasks":               decoded((*AWS).describeTasks),
	"ListContainerInstances":      decoded((*AWS).listContainerInstances),
	"DeregisterContainerInstance": decoded((*AWS).deregisterContainerInstance),
	"DescribeContainerInstances":  decoded((*AWS).describeContainerInstances),
}

// decoded reads a call into the SDK's own input type, whose fields differ from the wire's only in case.
func decoded[In any](serve func(*AWS, *In, []byte) (object, *refusal)) func(*AWS, []byte) (object, *refusal) {
	return func(a *AWS, body []byte) (object, *refusal) {
		var in In
		if err := json.Unmarshal(body, &in); err != nil {
			return nil, refuse("SerializationException", "%v", err)
		}
		return serve(a, &in, body)
	}
}

func (a *AWS) cluster(name *string) (Stack, *refusal) {
	i := slices.IndexFunc(a.stacks, func(s Stack) bool { return s.Cluster == lastPart(aws.ToString(name)) })
	if i < 0 {
		return Stack{}, refuse("ClusterNotFoundException", "Cluster not found.")
	}
	return a.stacks[i], nil
}

// visible returns a cluster's tasks that have had time to show.
func (a *AWS) visible(cluster *string) (tasks []*task, _ *refusal) {
	stack, refused := a.cluster(cluster)
	for _, t := range a.tasks {
		if t.stack.Cluster == stack.Cluster && time.Since(t.created) > lag {
			tasks = append(tasks, t)
		}
	}
	return tasks, refused
}

// listTasks gives short pages, so that a caller that does not page is found out.
func (a *AWS) listTasks(in *ecs.ListTasksInput, _ []byte) (object, *refusal) {
	const pageSize = 2
	if in.StartedBy != nil && (in.DesiredStatus != "" || in.Family != nil || in.LaunchType != "") {
		return nil, refuse("InvalidParameterException", "startedBy must be the only filter")
	}
	tasks, refused := a.visible(in.Cluster)
	slices.SortFunc(tasks, func(x, y *task) int { return strings.Compare(x.arn, y.arn) })
	arns := []string{}
	for _, t := range tasks {
		if t.stopping || t.arn <= aws.ToString(in.NextToken) || in.StartedBy != nil && t.startedBy != *in.StartedBy {
			continue
		}
		if len(arns) == pageSize {
			return object{"taskArns": arns, "nextToken": arns[pageSize-1]}, nil
		}
		arns = append(arns, t.arn)
	}
	return object{"taskArns": arns}, refused
}

func (a *AWS) describeTasks(in *ecs.DescribeTasksInput, _ []byte) (object, *refusal) {
	if len(in.Tasks) == 0 || len(in.Tasks) > 100 {
		return nil, refuse("InvalidParameterException", "Tasks must name from 1 to 100 tasks.")
	}
	tasks, refused := a.visible(in.Cluster)
	found, missing := []object{}, []object{}
	for _, name := range in.Tasks {
		if i := slices.IndexFunc(tasks, func(t *task) bool { return t.arn == name }); i >= 0 {
			found = append(found, tasks[i].describe())
		} else {
			missing = append(missing, object{"arn": name, "reason": "MISSING"})
		}
	}
	return object{"tasks": found, "failures": missing}, refused
}

func (a *AWS) stopTask(in *ecs.StopTaskInput, _ []byte) (object, *refusal) {
	tasks, refused := a.visible(in.Cluster)
	for _, t := range tasks {
		if t.arn == aws.ToString(in.Task) {
			a.stop(t, "UserInitiated", aws.ToString(in.Reason))
			return object{"task": t.describe()}, nil
		}
	}
	if refused == nil {
		refused = refuse("InvalidParameterException", "The referenced task was not found.")
	}
	return nil, refused
}

var instanceQuery = regexp.MustCompile(`^ec2InstanceId == '(i-[0-9a-f]+)'$`)

// joined returns the instance in a cluster that an expression picks, if there is one.
func (a *AWS) joined(cluster string, expression *string) (*instance, *refusal) {
	m := instanceQuery.FindStringSubmatch(aws.ToString(expression))
	if m == nil {
		return nil, refuse("InvalidParameterException", "the stand-in reads no query but ec2InstanceId == 'ID'")
	}
	for _, i := range a.instances {
		if i.id == m[1] && i.cluster == cluster {
			return i, nil
		}
	}
	return nil, nil
}

func (a *AWS) listContainerInstances(in *ecs.ListContainerInstancesInput, _ []byte) (object, *refusal) {
	i, refused := a.joined(aws.ToString(in.Cluster), in.Filter)
	if i == nil {
		return object{"containerInstanceArns": []string{}}, refused
	}
	return object{"containerInstanceArns": []string{i.containerInstanceARN()}}, nil
}

// deregisterContainerInstance is the only way out of a cluster here, as it is on ECS for an instance whose agent has gone.
func (a *AWS) deregisterContainerInstance(in *ecs.DeregisterContainerInstanceInput, _ []byte) (object, *refusal) {
	for _, i := range a.instances {
		if i.containerInstanceARN() == aws.ToString(in.ContainerInstance) {
			i.cluster = ""
		}
	}
	return object{}, nil
}

func (a *AWS) describeContainerInstances(in *ecs.DescribeContainerInstancesInput, _ []byte) (object, *refusal) {
	found := []object{}
	for _, i := range a.instances {
		if i.cluster == aws.ToString(in.Cluster) && slices.Contains(in.ContainerInstances, i.containerInstanceARN()) {
			found = append(found, i.describeInCluster())
		}
	}
	return object{"containerInstances": found}, nil
}
