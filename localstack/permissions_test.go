package localstack

import (
	"encoding/json"
	"encoding/xml"
	"fmt"
	"maps"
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

type (
	need = emulator.Need
	keys = map[string][]string
)

// needs says what IAM would be asked for a call, after AWS's Service Authorization Reference. Nil is a call that it does not know.
func (d deployment) needs(t *testing.T, c emulator.Call) []need {
	switch c.Service {
	case "dynamodb":
		return tableNeeds(t, c)
	case "s3":
		return bucketNeeds(t, c)
	case "sqs":
		in := decode[struct{ QueueURL string }](t, c)
		return []need{{Action: "sqs:" + c.Operation, Resource: standin.ARN("sqs", path.Base(in.QueueURL))}}
	case "secretsmanager":
		in := decode[struct{ Name, SecretID string }](t, c)
		arn := in.Name + in.SecretID
		if !strings.HasPrefix(arn, "arn:") && !slices.Contains(d.stack.IDs("AWS::SecretsManager::Secret"), arn) { // an emulator's Ref may be the name
			arn = standin.ARN("secretsmanager", "secret:"+arn+"-abc123")
		}
		return []need{{Action: "secretsmanager:" + c.Operation, Resource: arn}}
	case "lambda":
		return []need{{Action: "lambda:InvokeFunction", Resource: path.Base(path.Dir(c.URL.Path))}}
	case "scheduler":
		return scheduleNeeds(t, c)
	case "ecs":
		return d.taskNeeds(t, c)
	case "ec2":
		return d.instanceNeeds(t, c)
	}
	return nil
}

func decode[T any](t *testing.T, c emulator.Call) (in T) {
	if len(c.Body) > 0 {
		testkit.Check(t, json.Unmarshal(c.Body, &in))
	}
	return in
}

func tableNeeds(t *testing.T, c emulator.Call) (needs []need) {
	type item map[string]struct{ S string }
	type operation struct {
		TableName                            string
		Key, Item, ExpressionAttributeValues item
	}
	add := func(action string, op operation) {
		partition := op.Key["pk"].S + op.Item["pk"].S + op.ExpressionAttributeValues[":partition"].S
		needs = append(needs, need{Action: "dynamodb:" + action, Resource: standin.ARN("dynamodb", "table/"+op.TableName), Context: keys{"dynamodb:LeadingKeys": {partition}}})
	}
	in := decode[struct {
		operation
		RequestItems  map[string]struct{ Keys []item }
		TransactItems []map[string]operation
	}](t, c)
	for table, wanted := range in.RequestItems {
		for _, key := range wanted.Keys {
			add(c.Operation, operation{TableName: table, Key: key})
		}
	}
	for _, parts := range in.TransactItems {
		for kind, op := range parts {
			add(kind+"Item", op)
		}
	}
	if needs == nil {
		add(c.Operation, in.operation)
	}
	return needs
}

func bucketNeeds(t *testing.T, c emulator.Call) (needs []need) {
	resource := "arn:aws:s3:::" + strings.Trim(c.URL.Path, "/")
	switch query := c.URL.Query(); {
	case query.Has("list-type"):
		return []need{{Action: "s3:ListBucket", Resource: resource}}
	case query.Has("uploadId") || query.Has("uploads"):
		verb := map[string]string{http.MethodPost: "PutObject", http.MethodGet: "ListMultipartUploadParts", http.MethodDelete: "AbortMultipartUpload"}[c.Method]
		return []need{{Action: "s3:" + verb, Resource: resource}}
	case query.Has("delete"):
		var in struct {
			Keys []string `xml:"Object>Key"`
		}
		testkit.Check(t, xml.Unmarshal(c.Body, &in))
		for _, key := range in.Keys {
			needs = append(needs, need{Action: "s3:DeleteObject", Resource: resource + "/" + key})
		}
		return needs
	}
	return []need{{Action: map[string]string{http.MethodGet: "s3:GetObject", http.MethodHead: "s3:GetObject", http.MethodPut: "s3:PutObject"}[c.Method], Resource: resource}}
}

func passRole(role, service string) need {
	return need{Action: "iam:PassRole", Resource: role, Context: keys{"iam:PassedToService": {service}}}
}

func scheduleNeeds(t *testing.T, c emulator.Call) []need {
	in := decode[struct {
		GroupName string
		Target    *struct{ RoleArn string }
	}](t, c)
	verb := map[string]string{http.MethodPost: "Create", http.MethodPut: "Update", http.MethodDelete: "Delete"}[c.Method]
	needs := []need{{Action: "scheduler:" + verb + "Schedule", Resource: standin.ARN("scheduler", "schedule/"+in.GroupName+c.URL.Query().Get("groupName")+"/"+path.Base(c.URL.Path))}}
	if in.Target != nil {
		needs = append(needs, passRole(in.Target.RoleArn, "scheduler.amazonaws.com"))
	}
	return needs
}

func (d deployment) taskNeeds(t *testing.T, c emulator.Call) (needs []need) {
	in := decode[struct {
		Cluster, Family, TaskDefinition, Task, ExecutionRoleArn string
		VolumeConfigurations                                    []struct{ ManagedEBSVolume struct{ RoleArn string } }
		Tasks, ContainerInstances                               []string
	}](t, c)
	cluster := standin.ARN("ecs", "cluster/"+in.Cluster)
	for _, resource := range map[string][]string{
		"DescribeTaskDefinition":      {"*"},
		"RegisterTaskDefinition":      {standin.ARN("ecs", "task-definition/"+in.Family+":*")},
		"RunTask":                     {in.TaskDefinition},
		"StopTask":                    {in.Task},
		"DescribeTasks":               in.Tasks,
		"ListTasks":                   {standin.ARN("ecs", "container-instance/"+in.Cluster+"/*")},
		"DeregisterContainerInstance": {cluster},
		"ListContainerInstances":      {cluster},
		"DescribeContainerInstances":  in.ContainerInstances,
	}[c.Operation] {
		needs = append(needs, need{Action: "ecs:" + c.Operation, Resource: resource, Context: keys{"ecs:cluster": {cluster}}})
	}
	if c.Operation == "RunTask" {
		in.ExecutionRoleArn = *d.StandIn.Tasks("")[0].Definition.ExecutionRoleArn
	}
	for _, volume := range in.VolumeConfigurations {
		needs = append(needs, passRole(volume.ManagedEBSVolume.RoleArn, "ecs.amazonaws.com"))
	}
	if in.ExecutionRoleArn != "" {
		needs = append(needs, passRole(in.ExecutionRoleArn, "ecs-tasks.amazonaws.com"))
	}
	return needs
}

func (d deployment) instanceNeeds(t *testing.T, c emulator.Call) (needs []need) {
	form := testkit.Must(url.ParseQuery(string(c.Body)))
	switch c.Operation {
	case "DescribeInstances":
		return []need{{Action: "ec2:DescribeInstances", Resource: "*"}}
	case "TerminateInstances":
		instances := d.StandIn.Instances("")
		context := keys{}
		for _, instance := range instances {
			for key, value := range instance.Tags {
				if instance.ID == form.Get("InstanceId.1") {
					context["aws:ResourceTag/"+key] = []string{value}
				}
			}
		}
		return []need{{Action: "ec2:TerminateInstances", Resource: standin.ARN("ec2", "instance/"+form.Get("InstanceId.1")), Context: context}}
	case "RunInstances":
		return d.launchNeeds(t, form)
	}
	return nil
}

// launchNeeds covers each resource that a launch uses or makes. A request's tags count only for the kind that they are put on.
func (d deployment) launchNeeds(t *testing.T, form url.Values) (needs []need) {
	tags := map[string]keys{}
	for n := 1; form.Has(fmt.Sprintf("TagSpecification.%d.ResourceType", n)); n++ {
		prefix, context := fmt.Sprintf("TagSpecification.%d.", n), keys{"ec2:CreateAction": {"RunInstances"}}
		for m := 1; form.Has(fmt.Sprintf("%sTag.%d.Key", prefix, m)); m++ {
			context["aws:RequestTag/"+form.Get(fmt.Sprintf("%sTag.%d.Key", prefix, m))] = []string{form.Get(fmt.Sprintf("%sTag.%d.Value", prefix, m))}
		}
		tags[form.Get(prefix+"ResourceType")] = context
	}
	for kind, id := range map[string]string{
		"instance": "*", "volume": "*", "network-interface": "*", "subnet": form.Get("NetworkInterface.1.SubnetId"),
		"security-group": form.Get("NetworkInterface.1.SecurityGroupId.1"), "launch-template": form.Get("LaunchTemplate.LaunchTemplateId"),
	} {
		needs = append(needs, need{Action: "ec2:RunInstances", Resource: standin.ARN("ec2", kind+"/"+id), Context: tags[kind]})
		if tags[kind] != nil {
			needs = append(needs, need{Action: "ec2:CreateTags", Resource: standin.ARN("ec2", kind+"/"+id), Context: tags[kind]})
		}
	}
	var profile struct{ Roles []string }
	testkit.Check(t, d.stack.Properties(d.stack.Logical("AWS::IAM::InstanceProfile")[0], &profile))
	return append(needs,
		need{Action: "ec2:RunInstances", Resource: "arn:aws:ec2:us-east-1::image/ami-12345678"},
		need{Action: "ssm:GetParameters", Resource: "arn:aws:ssm:us-east-1::parameter/aws/service/ecs/optimized-ami/amazon-linux-2023/gpu/recommended/image_id"},
		passRole("arn:aws:iam::000000000000:role/"+profile.Roles[0], "ec2.amazonaws.com"))
}

// onItsBehalf are the actions that Lambda itself takes with a function's role.
var onItsBehalf = []string{
	"logs:CreateLogStream", "logs:PutLogEvents", "dynamodb:DescribeStream", "dynamodb:GetRecords", "dynamodb:GetShardIterator", "dynamodb:ListStreams",
	"sqs:ReceiveMessage", "sqs:DeleteMessage", "sqs:ChangeMessageVisibility", "sqs:GetQueueAttributes", "sqs:GetQueueUrl",
}

// checkPermissions holds the calls against the roles, and the roles against the calls: none may allow an action that no test needed.
func checkPermissions(t *testing.T, d deployment) {
	roles := map[string]string{}
	for _, logical := range d.stack.Logical("AWS::Lambda::Function") {
		var f struct{ Description, Role string }
		testkit.Check(t, d.stack.Properties(logical, &f))
		roles[f.Description[strings.LastIndex(f.Description, " ")+1:]] = f.Role
	}

	used, denied, checked := map[string]bool{}, map[string]bool{}, map[string]bool{}
	for _, call := range d.Calls() {
		needs := d.needs(t, call)
		if len(needs) == 0 {
			denied[fmt.Sprintf("%s made an unknown call: %s %s %s", call.Function, call.Service, call.Operation, &call.URL)] = true
		}
		for _, n := range needs {
			key := fmt.Sprint(call.Function, " needs ", n)
			if used[call.Function+" "+n.Action] = true; !checked[key] && !d.stack.Allows(roles[call.Function], n) {
				denied[key] = true
			}
			checked[key] = true
		}
	}
	for _, line := range slices.Sorted(maps.Keys(denied)) {
		t.Error(line)
	}
	for function, role := range roles {
		for _, statement := range d.stack.Statements(role) {
			for _, action := range statement.Actions() {
				deadLetter := function == "callout" && action == "sqs:SendMessage" // which Lambda sends too
				inherited := (function == "portal" || function == "flows") && (used["jobs "+action] || used["vospace "+action])
				if !used[function+" "+action] && !inherited && !slices.Contains(onItsBehalf, action) && !deadLetter {
					t.Errorf("%s may %s, and never did", function, action)
				}
			}
		}
	}
	t.Logf("%d calls, with %d different needs", len(d.Calls()), len(checked))

	table := standin.ARN("dynamodb", "table/"+d.stack.IDs("AWS::DynamoDB::Table")[0])
	for function, n := range map[string]need{
		"plan":      {Action: "dynamodb:PutItem", Resource: table, Context: keys{"dynamodb:LeadingKeys": {"job/forged"}}},
		"uplink":    {Action: "dynamodb:PutItem", Resource: table, Context: keys{"dynamodb:LeadingKeys": {"calendar/fargate/2027-01-04"}}},
		"reconcile": {Action: "ec2:TerminateInstances", Resource: standin.ARN("ec2", "instance/i-0"), Context: keys{"aws:ResourceTag/execplan:stack": {"another"}}},
	} {
		if d.stack.Allows(roles[function], n) {
			t.Errorf("%s may %+v", function, n)
		}
	}
}
