package localstack

import (
	"cmp"
	"encoding/json"
	"encoding/xml"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/localstack/emulator"
	"github.com/execplan/execplan/localstack/standin"
)

// conditionKeys has the values of the condition keys of a call.
type conditionKeys = map[string][]string

// neededPermissions returns what IAM would be asked for a call, according to AWS's Service Authorization Reference.
// It returns nil for a call that it does not know.
func (d deployment) neededPermissions(t *testing.T, call emulator.Call) []emulator.Permission {
	switch call.Service {
	case "dynamodb":
		return dynamoPermissions(t, call)
	case "s3":
		return s3Permissions(t, call)
	case "sqs":
		in := decodeBody[struct{ QueueURL string }](t, call)
		return onePermission("sqs:"+call.Operation, standin.ARN("sqs", path.Base(in.QueueURL)))
	case "secretsmanager":
		return d.secretPermissions(t, call)
	case "lambda":
		function := path.Base(path.Dir(call.URL.Path)) // The path ends in FUNCTION/invocations.
		return onePermission("lambda:InvokeFunction", function)
	case "scheduler":
		return schedulerPermissions(t, call)
	case "ecs":
		return d.ecsPermissions(t, call)
	case "ec2":
		return d.ec2Permissions(t, call)
	}
	return nil
}

func onePermission(action, resource string) []emulator.Permission {
	return []emulator.Permission{{Action: action, Resource: resource}}
}

func passRole(role, service string) emulator.Permission {
	return emulator.Permission{Action: "iam:PassRole", Resource: role, Context: conditionKeys{"iam:PassedToService": {service}}}
}

func decodeBody[T any](t *testing.T, call emulator.Call) T {
	var in T
	if len(call.Body) > 0 {
		testkit.Check(t, json.Unmarshal(call.Body, &in))
	}
	return in
}

func (d deployment) secretPermissions(t *testing.T, call emulator.Call) []emulator.Permission {
	in := decodeBody[struct{ Name, SecretID string }](t, call)
	secret := cmp.Or(in.Name, in.SecretID)

	// On an emulator, the Ref of the stack's own secret may be its name. Then the policy has that name too.
	isOwnSecret := slices.Contains(d.stack.PhysicalIDs("AWS::SecretsManager::Secret"), secret)
	if !strings.HasPrefix(secret, "arn:") && !isOwnSecret {
		secret = standin.ARN("secretsmanager", "secret:"+secret+"-abc123")
	}
	return onePermission("secretsmanager:"+call.Operation, secret)
}

// dynamoItem has the attributes of an item or a key, as DynamoDB's protocol writes them.
type dynamoItem map[string]struct {
	S, N string
	B    []byte
}

// dynamoOperation is an operation on one item, or a query of one partition.
type dynamoOperation struct {
	TableName                 string
	Key                       dynamoItem
	Item                      dynamoItem
	ExpressionAttributeValues dynamoItem
}

// dynamoRequest is a single operation, a batch of reads, or a transaction.
type dynamoRequest struct {
	dynamoOperation
	RequestItems map[string]struct{ Keys []dynamoItem }
	// TransactItems has one entry in each map, whose key is "Put", "Delete" or the like.
	TransactItems []map[string]dynamoOperation
}

func (op dynamoOperation) permission(action string) emulator.Permission {
	partition := cmp.Or(op.Key["pk"].S, op.Item["pk"].S, op.ExpressionAttributeValues[":partition"].S)
	return emulator.Permission{
		Action:   "dynamodb:" + action,
		Resource: standin.ARN("dynamodb", "table/"+op.TableName),
		Context:  conditionKeys{"dynamodb:LeadingKeys": {partition}},
	}
}

func dynamoPermissions(t *testing.T, call emulator.Call) []emulator.Permission {
	in := decodeBody[dynamoRequest](t, call)
	var needed []emulator.Permission
	for table, batch := range in.RequestItems {
		for _, key := range batch.Keys {
			needed = append(needed, dynamoOperation{TableName: table, Key: key}.permission(call.Operation))
		}
	}
	for _, change := range in.TransactItems {
		for kind, op := range change {
			needed = append(needed, op.permission(kind+"Item"))
		}
	}
	if len(needed) == 0 {
		needed = append(needed, in.permission(call.Operation))
	}
	return needed
}

// These tables map the HTTP method of a call to its IAM action.
var (
	objectActions = map[string]string{
		http.MethodGet:  "s3:GetObject",
		http.MethodHead: "s3:GetObject",
		http.MethodPut:  "s3:PutObject",
	}
	multipartActions = map[string]string{
		http.MethodPost:   "s3:PutObject",
		http.MethodGet:    "s3:ListMultipartUploadParts",
		http.MethodDelete: "s3:AbortMultipartUpload",
	}
	scheduleActions = map[string]string{
		http.MethodPost:   "scheduler:CreateSchedule",
		http.MethodPut:    "scheduler:UpdateSchedule",
		http.MethodDelete: "scheduler:DeleteSchedule",
	}
)

func s3Permissions(t *testing.T, call emulator.Call) []emulator.Permission {
	resource := "arn:aws:s3:::" + strings.Trim(call.URL.Path, "/")
	query := call.URL.Query()
	switch {
	case query.Has("list-type"):
		return onePermission("s3:ListBucket", resource)
	case query.Has("uploadId"), query.Has("uploads"):
		return onePermission(multipartActions[call.Method], resource)
	case query.Has("delete"):
		var in struct {
			Keys []string `xml:"Object>Key"`
		}
		testkit.Check(t, xml.Unmarshal(call.Body, &in))
		var needed []emulator.Permission
		for _, key := range in.Keys {
			needed = append(needed, emulator.Permission{Action: "s3:DeleteObject", Resource: resource + "/" + key})
		}
		return needed
	}
	return onePermission(objectActions[call.Method], resource)
}

func schedulerPermissions(t *testing.T, call emulator.Call) []emulator.Permission {
	type request struct {
		GroupName string
		Target    *struct{ RoleArn string }
	}
	in := decodeBody[request](t, call)
	group := cmp.Or(in.GroupName, call.URL.Query().Get("groupName"))
	schedule := standin.ARN("scheduler", "schedule/"+group+"/"+path.Base(call.URL.Path))

	needed := onePermission(scheduleActions[call.Method], schedule)
	if in.Target != nil {
		needed = append(needed, passRole(in.Target.RoleArn, "scheduler.amazonaws.com"))
	}
	return needed
}

// ecsRequest has the fields of any call to ECS that matter to IAM.
type ecsRequest struct {
	Cluster              string
	Family               string
	TaskDefinition       string
	Task                 string
	Tasks                []string
	ContainerInstances   []string
	ExecutionRoleArn     string
	VolumeConfigurations []struct{ ManagedEBSVolume struct{ RoleArn string } }
}

func (d deployment) ecsPermissions(t *testing.T, call emulator.Call) []emulator.Permission {
	in := decodeBody[ecsRequest](t, call)
	cluster := standin.ARN("ecs", "cluster/"+in.Cluster)
	resourcesByOperation := map[string][]string{
		"DescribeTaskDefinition":      {"*"},
		"RegisterTaskDefinition":      {standin.ARN("ecs", "task-definition/"+in.Family+":*")},
		"RunTask":                     {in.TaskDefinition},
		"StopTask":                    {in.Task},
		"DescribeTasks":               in.Tasks,
		"ListTasks":                   {standin.ARN("ecs", "container-instance/"+in.Cluster+"/*")},
		"DeregisterContainerInstance": {cluster},
		"ListContainerInstances":      {cluster},
		"DescribeContainerInstances":  in.ContainerInstances,
	}

	var needed []emulator.Permission
	keys := conditionKeys{"ecs:cluster": {cluster}}
	for _, resource := range resourcesByOperation[call.Operation] {
		needed = append(needed, emulator.Permission{Action: "ecs:" + call.Operation, Resource: resource, Context: keys})
	}
	for _, volume := range in.VolumeConfigurations {
		needed = append(needed, passRole(volume.ManagedEBSVolume.RoleArn, "ecs.amazonaws.com"))
	}

	executionRole := in.ExecutionRoleArn
	if call.Operation == "RunTask" {
		// RunTask passes the role that its task definition names, and all of a stack's definitions name the same role.
		executionRole = d.StandIn.Tasks("")[0].Definition.ExecutionRoleArn
	}
	if executionRole != "" {
		needed = append(needed, passRole(executionRole, "ecs-tasks.amazonaws.com"))
	}
	return needed
}

func (d deployment) ec2Permissions(t *testing.T, call emulator.Call) []emulator.Permission {
	form := testkit.Must(url.ParseQuery(string(call.Body)))
	switch call.Operation {
	case "DescribeInstances":
		return onePermission("ec2:DescribeInstances", "*")
	case "TerminateInstances":
		return d.terminatePermissions(form.Get("InstanceId.1"))
	case "RunInstances":
		return d.launchPermissions(t, form)
	}
	return nil
}

func (d deployment) terminatePermissions(instanceID string) []emulator.Permission {
	keys := conditionKeys{}
	for _, instance := range d.StandIn.Instances("") {
		if instance.ID != instanceID {
			continue
		}
		for name, value := range instance.Tags {
			keys["aws:ResourceTag/"+name] = []string{value}
		}
	}
	return []emulator.Permission{{Action: "ec2:TerminateInstances", Resource: standin.ARN("ec2", "instance/"+instanceID), Context: keys}}
}

// launchPermissions covers each resource that a launch uses or creates.
// The tags in the request count only for the type of resource that they are put on.
func (d deployment) launchPermissions(t *testing.T, form url.Values) []emulator.Permission {
	const (
		image          = "arn:aws:ec2:us-east-1::image/ami-12345678"
		imageParameter = "arn:aws:ssm:us-east-1::parameter/aws/service/ecs/optimized-ami/amazon-linux-2023/gpu/recommended/image_id"
	)
	var profile struct{ Roles []string }
	testkit.Check(t, d.stack.Properties(d.stack.LogicalIDs("AWS::IAM::InstanceProfile")[0], &profile))
	needed := []emulator.Permission{
		{Action: "ec2:RunInstances", Resource: image},
		{Action: "ssm:GetParameters", Resource: imageParameter},
		passRole("arn:aws:iam::"+standin.Account+":role/"+profile.Roles[0], "ec2.amazonaws.com"),
	}

	idsByType := map[string]string{
		"instance":          "*",
		"volume":            "*",
		"network-interface": "*",
		"subnet":            form.Get("NetworkInterface.1.SubnetId"),
		"security-group":    form.Get("NetworkInterface.1.SecurityGroupId.1"),
		"launch-template":   form.Get("LaunchTemplate.LaunchTemplateId"),
	}
	tagsByType := standin.RequestedTags(form)
	for resourceType, id := range idsByType {
		arn := standin.ARN("ec2", resourceType+"/"+id)
		keys := conditionKeys{}
		if tags, isTagged := tagsByType[resourceType]; isTagged {
			keys["ec2:CreateAction"] = []string{"RunInstances"}
			for name, value := range tags {
				keys["aws:RequestTag/"+name] = []string{value}
			}
			needed = append(needed, emulator.Permission{Action: "ec2:CreateTags", Resource: arn, Context: keys})
		}
		needed = append(needed, emulator.Permission{Action: "ec2:RunInstances", Resource: arn, Context: keys})
	}
	return needed
}
