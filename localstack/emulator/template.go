package emulator

import (
	"cmp"
	"encoding/json"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/execplan/execplan/localstack/standin"
)

// Template is a CloudFormation template that the CDK has written, with the IDs that its resources got when it was deployed.
// A resource's logical ID is its name in the template. Its physical ID is the name or ID that the deployment gave it.
type Template struct {
	// Resources has the resources by their logical IDs.
	Resources map[string]Resource
	// Physical maps logical IDs to the IDs of the deployed resources. If a logical ID has no entry, it is used as the physical ID.
	Physical map[string]string `json:"-"`
}

// Resource is one resource of a template.
type Resource struct {
	Type           string
	DeletionPolicy string
	Properties     any
}

// pseudoParameters are the values that CloudFormation itself defines, and that any template can refer to.
var pseudoParameters = map[string]string{
	"AWS::Partition": "aws",
	"AWS::Region":    standin.Region,
	"AWS::AccountId": standin.Account,
	"AWS::URLSuffix": "amazonaws.com",
}

// LogicalIDs returns the logical IDs of the resources of a type, sorted.
func (t *Template) LogicalIDs(resourceType string) []string {
	var ids []string
	for id, resource := range t.Resources {
		if resource.Type == resourceType {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

// PhysicalIDs returns the physical IDs of the resources of a type, in the order of their logical IDs.
func (t *Template) PhysicalIDs(resourceType string) []string {
	var ids []string
	for _, logicalID := range t.LogicalIDs(resourceType) {
		ids = append(ids, t.ref(logicalID))
	}
	return ids
}

// Properties decodes a resource's properties into target, with their references resolved.
func (t *Template) Properties(logicalID string, target any) error {
	resolved, err := json.Marshal(t.resolve(t.Resources[logicalID].Properties))
	if err != nil {
		return fmt.Errorf("encode the properties of %s: %w", logicalID, err)
	}
	if err := json.Unmarshal(resolved, target); err != nil {
		return fmt.Errorf("decode the properties of %s: %w", logicalID, err)
	}
	return nil
}

// ref is CloudFormation's function Ref, which gives a resource's physical ID, or the value of a pseudo parameter.
func (t *Template) ref(logicalID string) string {
	return cmp.Or(pseudoParameters[logicalID], t.Physical[logicalID], logicalID)
}

// getAtt is CloudFormation's function Fn::GetAtt, which gives an attribute of a resource.
// It knows only ARNs, and gives the resource's physical ID for any other attribute.
func (t *Template) getAtt(logicalID, attribute string) string {
	id := t.ref(logicalID)
	if attribute != "Arn" {
		return id
	}

	name := path.Base(id) // The ID of a queue is a URL that ends in its name.
	switch t.Resources[logicalID].Type {
	case "AWS::DynamoDB::Table":
		return standin.ARN("dynamodb", "table/"+name)
	case "AWS::ECR::Repository":
		return standin.ARN("ecr", "repository/"+id)
	case "AWS::ECS::Cluster":
		return standin.ARN("ecs", "cluster/"+name)
	case "AWS::IAM::Role":
		return "arn:aws:iam::" + standin.Account + ":role/" + name
	case "AWS::Lambda::Function":
		return standin.ARN("lambda", "function:"+name)
	case "AWS::Logs::LogGroup":
		return standin.ARN("logs", "log-group:"+id+":*")
	case "AWS::S3::Bucket":
		return "arn:aws:s3:::" + name
	case "AWS::SQS::Queue":
		return standin.ARN("sqs", name)
	case "AWS::Scheduler::ScheduleGroup":
		return standin.ARN("scheduler", "schedule-group/"+name)
	}
	return "arn:of:" + logicalID // Any other type gets a made-up ARN, which is different for each resource.
}

// resolve returns a copy of a JSON value in which each call of an intrinsic function is replaced by its result.
// An intrinsic function is one of CloudFormation's own. A call is written as an object with one key, such as {"Ref": "Table"}.
func (t *Template) resolve(value any) any {
	switch value := value.(type) {
	case []any:
		resolved := make([]any, len(value))
		for i, item := range value {
			resolved[i] = t.resolve(item)
		}
		return resolved
	case map[string]any:
		resolved := map[string]any{}
		for key, field := range value {
			resolved[key] = t.resolve(field)
			if result, isFunction := t.callIntrinsic(key, resolved[key]); isFunction {
				return result
			}
		}
		return resolved
	}
	return value
}

// callIntrinsic evaluates the intrinsic functions that the CDK uses. It reports false for any other name.
func (t *Template) callIntrinsic(function string, argument any) (result any, known bool) {
	arguments, _ := argument.([]any)
	switch function {
	case "Ref":
		return t.ref(fmt.Sprint(argument)), true
	case "Fn::GetAtt":
		return t.getAtt(fmt.Sprint(arguments[0]), fmt.Sprint(arguments[1])), true
	case "Fn::Join":
		return strings.Join(stringList(arguments[1]), fmt.Sprint(arguments[0])), true
	case "Fn::Split":
		return strings.Split(fmt.Sprint(arguments[1]), fmt.Sprint(arguments[0])), true
	case "Fn::GetAZs":
		return []string{"a", "b", "c", "d", "e", "f"}, true // These are made-up names for the region's availability zones.
	case "Fn::Select":
		index, _ := arguments[0].(float64)
		return stringList(arguments[1])[int(index)], true
	}
	return nil, false
}

// stringList returns the items of a list as strings. Any other value, even nil, is printed, and becomes a list of one string.
func stringList(value any) []string {
	switch value := value.(type) {
	case []string:
		return value
	case []any:
		var list []string
		for _, item := range value {
			list = append(list, fmt.Sprint(item))
		}
		return list
	}
	return []string{fmt.Sprint(value)}
}
