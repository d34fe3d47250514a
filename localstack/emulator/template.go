package emulator

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/execplan/execplan/localstack/standin"
)

// Template is a synthesized CloudFormation template, with the ids that its resources got.
type Template struct {
	Resources map[string]struct {
		Type, DeletionPolicy string
		Properties           any
	}
	// Physical maps logical ids to those of the deployed resources. One that is missing stands for itself.
	Physical map[string]string `json:"-"`
}

// Logical returns the logical ids of the resources of a type, in order.
func (t *Template) Logical(kind string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(t.Resources)), func(id string) bool { return t.Resources[id].Type != kind })
}

// IDs returns the deployed ids of the resources of a type.
func (t *Template) IDs(kind string) (ids []string) {
	for _, logical := range t.Logical(kind) {
		ids = append(ids, t.ref(logical))
	}
	return ids
}

// Properties reads a resource's properties into v, with their references resolved.
func (t *Template) Properties(logical string, v any) error {
	text, err := json.Marshal(t.resolve(t.Resources[logical].Properties))
	if err != nil {
		return err
	}
	return json.Unmarshal(text, v)
}

func (t *Template) ref(logical string) string {
	pseudo := map[string]string{"AWS::Partition": "aws", "AWS::Region": standin.Region, "AWS::AccountId": standin.Account, "AWS::URLSuffix": "amazonaws.com"}
	return cmp.Or(pseudo[logical], t.Physical[logical], logical)
}

func (t *Template) attribute(logical, name string) string {
	id := path.Base(t.ref(logical)) // a queue goes by its URL
	if name != "Arn" {
		return t.ref(logical)
	}
	return cmp.Or(map[string]string{
		"AWS::DynamoDB::Table":          standin.ARN("dynamodb", "table/"+id),
		"AWS::ECR::Repository":          standin.ARN("ecr", "repository/"+t.ref(logical)),
		"AWS::ECS::Cluster":             standin.ARN("ecs", "cluster/"+id),
		"AWS::IAM::Role":                "arn:aws:iam::" + standin.Account + ":role/" + id,
		"AWS::Lambda::Function":         standin.ARN("lambda", "function:"+id),
		"AWS::Logs::LogGroup":           standin.ARN("logs", "log-group:"+t.ref(logical)+":*"),
		"AWS::S3::Bucket":               "arn:aws:s3:::" + id,
		"AWS::SQS::Queue":               standin.ARN("sqs", id),
		"AWS::Scheduler::ScheduleGroup": standin.ARN("scheduler", "schedule-group/"+id),
	}[t.Resources[logical].Type], "arn:of:"+logical)
}

// resolve works out the intrinsic functions that CDK uses.
func (t *Template) resolve(v any) any {
	switch v := v.(type) {
	case []any:
		resolved := make([]any, len(v))
		for i, item := range v {
			resolved[i] = t.resolve(item)
		}
		return resolved
	case map[string]any:
		resolved := map[string]any{}
		for key, value := range v {
			resolved[key] = t.resolve(value)
			if result, ok := t.call(key, resolved[key]); ok {
				return result
			}
		}
		return resolved
	}
	return v
}

func (t *Template) call(function string, argument any) (_ any, ok bool) {
	arguments, _ := argument.([]any)
	switch function {
	case "Ref":
		return t.ref(fmt.Sprint(argument)), true
	case "Fn::GetAtt":
		return t.attribute(fmt.Sprint(arguments[0]), fmt.Sprint(arguments[1])), true
	case "Fn::Join":
		return strings.Join(texts(arguments[1]), fmt.Sprint(arguments[0])), true
	case "Fn::Split":
		return strings.Split(fmt.Sprint(arguments[1]), fmt.Sprint(arguments[0])), true
	case "Fn::GetAZs":
		return strings.Split("a b c d e f", " "), true
	case "Fn::Select":
		index, _ := arguments[0].(float64)
		return texts(arguments[1])[int(index)], true
	}
	return nil, false
}

// texts reads a value that is one text or a list of them.
func texts(v any) (all []string) {
	switch v := v.(type) {
	case []string:
		return v
	case []any:
		for _, item := range v {
			all = append(all, fmt.Sprint(item))
		}
		return all
	}
	return []string{fmt.Sprint(v)}
}
