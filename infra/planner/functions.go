package planner

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"

	"github.com/aws/aws-cdk-go/awscdk/v2/awslambda"

	"github.com/execplan/execplan/infra/artifacts"
	"github.com/execplan/execplan/internal/app/cloud/manifest"
)

// memoryMiB buys processor time more than memory: a function uses a fraction of it.
const memoryMiB = 256

// gatewayTimeout is, in seconds, the longest that either kind of API waits.
const gatewayTimeout = 29

// promiseKeepers are the functions without which a booked job does not start. Their reserve
// is also their limit, so receivers that hang cannot take the others' concurrency.
var promiseKeepers = []string{"uplink", "reconcile", "trigger", "callout"}

func (p *Planner) addUserFunctions() {
	permissions := p.userPermissions()
	for _, name := range artifacts.Functions {
		if permissions[name] == nil {
			continue
		}
		environment := map[string]*string{}
		if name != "uplink" {
			environment[manifest.URLVariable] = p.URL
		}
		if slices.Contains([]string{"jobs", "uplink", "vospace", "flows", "portal"}, name) {
			environment[manifest.BucketVariable] = p.bucket.BucketName()
		}
		if name == "flows" || name == "portal" {
			environment[manifest.ErrandsVariable] = p.errands.QueueUrl()
		}
		props := &awslambda.FunctionProps{Timeout: seconds(gatewayTimeout), Environment: &environment}
		switch name {
		case "registry":
			props.Timeout = seconds(60) // for a harvest
		case "flows":
			suitFlows(props)
		}
		function := p.addFunction(name, props, permissions[name])
		if environment[manifest.BucketVariable] != nil {
			excuse(function.Role(), "IAM5", "The wildcard stands for the blobs of jobs, files or workflows, whose names are made at run time.")
		}
	}
}

// addFunction fills in what all functions have in common.
func (p *Planner) addFunction(name string, props *awslambda.FunctionProps, permissions []permission) awslambda.Function {
	id := strings.ToUpper(name[:1]) + name[1:]
	logs := p.logGroup(id)
	props.LogGroup = logs
	permissions = append(permissions, p.secretsOf(name)...)
	if p.holdsKey(name) {
		(*props.Environment)[manifest.KeyVariable] = p.key.SecretArn()
	}
	props.Role = p.role(id, "lambda.amazonaws.com", append(permissions, allow("logs:CreateLogStream", "logs:PutLogEvents").on(*logs.LogGroupArn()))...)
	props.Description = new("execplan " + p.aws.Stack + ": " + name)
	props.Code = awslambda.Code_FromAsset(new(filepath.Join(p.props.Functions, name)), nil)
	props.Runtime, props.Handler, props.MemorySize = awslambda.Runtime_PROVIDED_AL2023(), new("bootstrap"), cmp.Or(props.MemorySize, new(float64(memoryMiB)))
	if props.Architecture = awslambda.Architecture_ARM_64(); p.props.Arch != "arm64" {
		props.Architecture = awslambda.Architecture_X86_64()
	}
	if p.aws.Reserve > 0 && slices.Contains(promiseKeepers, name) {
		props.ReservedConcurrentExecutions = new(float64(p.aws.Reserve))
	}
	(*props.Environment)[manifest.TableVariable] = p.table.TableName()
	if p.props.Emulator != "" {
		(*props.Environment)["AWS_ENDPOINT_URL"] = &p.props.Emulator
	}
	p.Functions[name] = awslambda.NewFunction(p.Construct, new(id+"Function"), props)
	return p.Functions[name]
}
