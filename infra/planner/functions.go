package planner

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/aws/aws-cdk-go/awscdk/v2/awslambda"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/app/cloud/manifest/lambdas"
)

// addFunctions adds one Lambda function for each row of lambdas.Functions.
func (p *Planner) addFunctions() {
	for _, row := range lambdas.Functions {
		switch row.Name {
		case lambdas.Flows:
			p.addFlowsFunction(row)
		case lambdas.Reconcile:
			p.addReconcileFunction(row)
		case lambdas.Callout:
			p.addCalloutFunction(row)
		default:
			p.addGatewayFunction(row, functionExtras{})
		}
	}
}

// functionExtras are the settings of a function that its row in lambdas.Functions does not hold. All of them are optional.
type functionExtras struct {
	props       awslambda.FunctionProps
	environment map[string]*string
	permissions []permission
}

// addGatewayFunction adds a function that serves routes. addRoutes connects it to the gateway.
func (p *Planner) addGatewayFunction(row lambdas.Function, extras functionExtras) awslambda.Function {
	function := p.addFunction(row, extras)
	if row.NeedsBucket {
		suppressNag(function.Role(), "IAM5",
			"The wildcard stands for the blobs of jobs, files or workflows, whose names are made at run time.")
	}
	return function
}

// addFunction adds a function, with a log group and a role of its own.
func (p *Planner) addFunction(row lambdas.Function, extras functionExtras) awslambda.Function {
	id := strings.ToUpper(row.Name[:1]) + row.Name[1:]
	logGroup := p.addLogGroup(id)

	permissions := slices.Concat(p.grantedPermissions(row), extras.permissions, p.secretPermissions(row))
	permissions = append(permissions, allowWritingLogs(*logGroup.LogGroupArn()))

	environment := p.environmentOf(row)
	maps.Copy(environment, extras.environment)

	props := extras.props
	props.Description = new("execplan " + p.config.AWS.Stack + ": " + row.Name)
	props.LogGroup = logGroup
	props.Role = p.addRole(id, "lambda.amazonaws.com", permissions...)
	props.Environment = &environment
	props.Code = awslambda.Code_FromAsset(new(filepath.Join(p.props.Functions, row.Name)), nil)
	// The "provided" runtime is plain Amazon Linux 2023, which starts the program named "bootstrap".
	props.Runtime = awslambda.Runtime_PROVIDED_AL2023()
	props.Handler = new("bootstrap")
	props.Architecture = p.architecture()
	props.Timeout = duration(row.Timeout)
	props.MemorySize = jsii.Number(row.MemoryMiB)
	if row.Critical && p.config.AWS.Reserve > 0 {
		props.ReservedConcurrentExecutions = jsii.Number(p.config.AWS.Reserve)
	}

	function := awslambda.NewFunction(p.Construct, new(id+"Function"), &props)
	p.Functions[row.Name] = function
	return function
}

// environmentOf returns the environment variables that every function gets, and those that its row asks for.
func (p *Planner) environmentOf(row lambdas.Function) map[string]*string {
	environment := map[string]*string{manifest.TableVariable: p.table.TableName()}
	if row.NeedsURL {
		environment[manifest.URLVariable] = p.URL
	}
	if row.NeedsBucket {
		environment[manifest.BucketVariable] = p.bucket.BucketName()
	}
	if row.NeedsQueue {
		environment[manifest.TaskQueueVariable] = p.taskQueue.QueueUrl()
	}
	if p.applies(row.NeedsKey) {
		environment[manifest.KeyVariable] = p.key.SecretArn()
	}
	if p.props.Emulator != "" {
		environment["AWS_ENDPOINT_URL"] = &p.props.Emulator
	}
	return environment
}

func (p *Planner) architecture() awslambda.Architecture {
	if p.props.Arch == "arm64" {
		return awslambda.Architecture_ARM_64()
	}
	return awslambda.Architecture_X86_64()
}

// fixedName returns a name and an ARN for a function that must be told its own ARN.
// If CloudFormation generated the name, the ARN would not be known until the function had been created.
func (p *Planner) fixedName(row lambdas.Function) (name, arn string) {
	name = p.config.AWS.Stack + "-" + row.Name
	return name, p.arn("lambda", "function:"+name)
}
