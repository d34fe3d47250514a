// Package planner is the CDK construct of one planner on AWS, and a stack that holds just that.
package planner

import (
	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awslambda"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssecretsmanager"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssqs"
	"github.com/aws/constructs-go/constructs/v10"
	"github.com/cdklabs/cdk-nag-go/cdknag/v2"

	"github.com/execplan/execplan/internal/app/cloud/pools"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/compute/ecs"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/federation/routing"
)

// Props describe a planner.
type Props struct {
	// Configuration is the same YAML as a local server reads. Planners in one
	// account and region must differ in aws.stack.
	Configuration []byte
	// Functions is the folder that artifacts.BuildFunctions filled for Arch, which is arm64 or amd64.
	Functions, Arch string
	// AgentDigest is that of artifacts.AgentImage, which artifacts.Publish must push.
	AgentDigest string
	// Unpublished says that the agent's image is not in the stack's repository yet, so that the ingress, which runs it, must wait.
	Unpublished bool
	// Emulator, if set, is the endpoint that the functions call in place of AWS.
	Emulator string
}

// Planner is the construct.
type Planner struct {
	constructs.Construct
	// URL is where it answers.
	URL *string
	// Ingress is the name of the balancer to which the hosts of notebooks must lead, or nil.
	Ingress *string
	// Functions are its Lambda functions, by the names in artifacts.Functions.
	Functions map[string]awslambda.Function

	props      Props
	aws        config.AWS
	federation routing.Settings
	harvests   bool
	htpasswd   string
	pools      []config.Pool
	catalogue  catalogue.Catalogue
	stack      awscdk.Stack

	key     awssecretsmanager.Secret
	errands awssqs.Queue
	storage
	gateway
	compute
	wakeUps
}

// New adds a planner to scope. It fails for a configuration that is not sound.
func New(scope constructs.Construct, id string, props Props) (*Planner, error) {
	c, err := config.Read(props.Configuration)
	if err != nil {
		return nil, err
	}
	p := &Planner{props: props, aws: c.AWS, federation: c.Federation, harvests: len(c.Registry.Harvest) > 0, htpasswd: c.SignIn.Htpasswd, pools: c.Pools, stack: awscdk.Stack_Of(scope), Functions: map[string]awslambda.Function{}}
	if p.catalogue, err = pools.Catalogue(c); err != nil {
		return nil, err
	}
	if err := p.checkIngress(); err != nil {
		return nil, err
	}
	p.Construct = constructs.NewConstruct(scope, &id)
	if len(c.AWS.Anonymous) == 0 && !c.SignIn.Any() {
		awscdk.Annotations_Of(p.Construct).AddWarningV2(new("execplan:closed"), new("Nobody will be able to run jobs until you set signin, or list your networks in aws.anonymous."), nil)
	}

	p.addStorage()
	p.addKey()
	p.addCompute()
	p.addQueues()
	p.addErrandQueue()
	p.addGateway()
	p.addUserFunctions()
	p.feedFlows()
	p.addReconciler()
	p.addCallouts()
	p.addRoutes()
	p.addIngress()
	p.addMonitoring()
	return p, nil
}

// NewStack adds a stack with one planner to an app. The stack is named by aws.stack, and is held to cdk-nag's rules.
func NewStack(app awscdk.App, props Props) (awscdk.Stack, error) {
	c, err := config.Read(props.Configuration)
	if err != nil {
		return nil, err
	}
	stack := awscdk.NewStack(app, &c.AWS.Stack, &awscdk.StackProps{Description: new("execplan: an IVOA Execution Planner")})
	p, err := New(stack, "Planner", props)
	if err != nil {
		return nil, err
	}
	awscdk.Tags_Of(stack).Add(new(ecs.StackTag), &c.AWS.Stack, nil)
	awscdk.Aspects_Of(stack).Add(cdknag.NewAwsSolutionsChecks(nil), nil)
	for name, value := range map[string]*string{"URL": p.URL, "Table": p.table.TableName(), "Bucket": p.bucket.BucketName(), "Ingress": p.Ingress} {
		if value != nil {
			awscdk.NewCfnOutput(stack, &name, &awscdk.CfnOutputProps{Value: value})
		}
	}
	return stack, nil
}

// excuse lets a construct and its children break one rule of cdk-nag, for a reason.
func excuse(construct constructs.IConstruct, rule, reason string) {
	cdknag.NagSuppressions_AddResourceSuppressions(construct, &[]*cdknag.NagPackSuppression{{Id: new("AwsSolutions-" + rule), Reason: &reason}}, new(true))
}

func seconds(n float64) awscdk.Duration { return awscdk.Duration_Seconds(&n) }

func (p *Planner) arn(service, resource string) string {
	return "arn:" + *p.stack.Partition() + ":" + service + ":" + *p.stack.Region() + ":" + *p.stack.Account() + ":" + resource
}
