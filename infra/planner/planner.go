// Package planner is the CDK construct of one planner on AWS, and a stack that holds only that construct.
// A construct is a group of AWS resources that a CDK app can add to a stack. CDK turns the stack into a CloudFormation template.
//
// The Lambda functions, with their routes and permissions, come from the table in package lambdas.
//
// The ID given to each construct here becomes part of a logical ID, which is a resource's name in the template.
// Changing one makes CloudFormation replace the resource, so an ID that has been in a release must not change.
package planner

import (
	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awslambda"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssecretsmanager"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssqs"
	"github.com/aws/constructs-go/constructs/v10"
	"github.com/cdklabs/cdk-nag-go/cdknag/v2"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/pools"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/compute/ecs"
	"github.com/execplan/execplan/internal/execution/catalogue"
)

// Props describe a planner.
type Props struct {
	// Configuration is the same YAML as a local server reads. Planners in one account and region must differ in aws.stack.
	Configuration []byte
	// Functions is the folder that artifacts.BuildFunctions has filled.
	Functions string
	// Arch is the architecture for which the functions were built: arm64 or amd64.
	Arch string
	// AgentDigest is the digest of artifacts.AgentImage. The caller must push that image with artifacts.Publish.
	AgentDigest string
	// Unpublished says that the agent's image is not yet in the stack's repository.
	// The ingress is then left out, because it runs that image.
	Unpublished bool
	// Emulator, if set, is the endpoint that the functions call in place of AWS.
	Emulator string
}

// Planner is the construct.
type Planner struct {
	constructs.Construct
	// URL is the planner's public URL.
	URL *string
	// Ingress is the DNS name of the load balancer to which the host names of notebooks must point.
	// It is nil if the stack has no ingress.
	Ingress *string
	// Functions are the planner's Lambda functions, by the names in artifacts.Functions.
	Functions map[string]awslambda.Function

	props     Props
	config    config.Config
	catalogue catalogue.Catalogue
	stack     awscdk.Stack

	// New sets the remaining fields through the methods whose names start with "add".
	// key encrypts the secrets in users' requests, and taskQueue carries the names of background tasks.
	key       awssecretsmanager.Secret
	taskQueue awssqs.Queue
	storage
	gateway
	compute
	wakeUps
}

// New adds a planner to scope. It returns an error if the configuration is not valid.
func New(scope constructs.Construct, id string, props Props) (*Planner, error) {
	settings, err := config.Read(props.Configuration)
	if err != nil {
		return nil, err
	}
	awsCatalogue, err := pools.Catalogue(settings)
	if err != nil {
		return nil, err
	}
	if err := cloud.CheckRunners(awsCatalogue.Pools); err != nil {
		return nil, err
	}

	p := &Planner{
		Functions: map[string]awslambda.Function{},
		props:     props,
		config:    settings,
		catalogue: awsCatalogue,
		stack:     awscdk.Stack_Of(scope),
	}
	if err := p.checkIngress(); err != nil {
		return nil, err
	}

	p.Construct = constructs.NewConstruct(scope, &id)
	if len(settings.AWS.Anonymous) == 0 && !settings.SignIn.Enabled() {
		const warning = "Nobody will be able to run jobs until you set signin, or list your networks in aws.anonymous."
		awscdk.Annotations_Of(p.Construct).AddWarningV2(new("execplan:closed"), new(warning), nil)
	}

	// Each step uses what the steps before it have made.
	p.addStorage()
	p.addKey()
	p.addCompute()
	p.addWakeUps()
	p.addTaskQueue()
	p.addGateway()
	p.addFunctions()
	p.addSweep()
	p.addComputeRules()
	p.addRoutes()
	p.addIngress()
	p.addMonitoring()
	return p, nil
}

// NewStack adds a stack with one planner to an app. The stack is named by aws.stack, and is checked against cdk-nag's rules.
func NewStack(app awscdk.App, props Props) (awscdk.Stack, error) {
	settings, err := config.Read(props.Configuration)
	if err != nil {
		return nil, err
	}

	stack := awscdk.NewStack(app, &settings.AWS.Stack, &awscdk.StackProps{Description: new("execplan: an IVOA Execution Planner")})
	p, err := New(stack, "Planner", props)
	if err != nil {
		return nil, err
	}
	awscdk.Tags_Of(stack).Add(new(ecs.StackTag), &settings.AWS.Stack, nil)
	awscdk.Aspects_Of(stack).Add(cdknag.NewAwsSolutionsChecks(nil), nil)

	awscdk.NewCfnOutput(stack, new("URL"), &awscdk.CfnOutputProps{Value: p.URL})
	awscdk.NewCfnOutput(stack, new("Table"), &awscdk.CfnOutputProps{Value: p.table.TableName()})
	awscdk.NewCfnOutput(stack, new("Bucket"), &awscdk.CfnOutputProps{Value: p.bucket.BucketName()})
	if p.Ingress != nil {
		awscdk.NewCfnOutput(stack, new("Ingress"), &awscdk.CfnOutputProps{Value: p.Ingress})
	}
	return stack, nil
}
