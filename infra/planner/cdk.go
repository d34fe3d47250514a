package planner

import (
	"encoding/json"
	"time"

	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/constructs-go/constructs/v10"
	"github.com/cdklabs/cdk-nag-go/cdknag/v2"
)

const day = 24 * time.Hour

// suppressNag lets a construct and its children break one rule of cdk-nag. The reason is written into the template.
//
// cdk-nag checks a template against AWS's advice on security. These are the rules that this package names:
//
//	APIG2   a REST API validates requests
//	APIG3   a REST API has a web firewall
//	APIG4   an API has an authorizer
//	APIG6   a REST API writes execution logs
//	COG4    a REST API signs users in with Cognito
//	EC23    no security group is open to the whole internet
//	ECS2    a task definition has no plain environment variables
//	ECS4    a cluster has Container Insights
//	ELB2    a load balancer writes access logs
//	IAM4    no role uses a policy that AWS manages
//	IAM5    no permission has a wildcard
//	S1      a bucket writes access logs
//	SMG4    a secret is rotated
//	SQS3    a queue has a dead-letter queue
//	VPC7    a VPC writes flow logs
func suppressNag(construct constructs.IConstruct, rule, reason string) {
	suppression := &cdknag.NagPackSuppression{Id: new("AwsSolutions-" + rule), Reason: &reason}
	const includeChildren = true
	cdknag.NagSuppressions_AddResourceSuppressions(construct, &[]*cdknag.NagPackSuppression{suppression}, new(includeChildren))
}

// duration converts a Go duration to a CDK duration.
func duration(d time.Duration) awscdk.Duration {
	return awscdk.Duration_Seconds(new(d.Seconds()))
}

// asJSON encodes settings for an environment variable. A value that is known only at deployment, such as a queue's URL,
// is a placeholder that CDK calls a token. Tokens are plain text, so CloudFormation still fills them in inside the JSON.
func asJSON(settings any) *string {
	text, _ := json.Marshal(settings) // The settings are plain structs, which always encode.
	return new(string(text))
}

// arn returns the ARN of a resource in the stack's account and region.
// An ARN is AWS's full name of a resource. Its partition is the group of regions, such as "aws" or "aws-cn".
func (p *Planner) arn(service, resource string) string {
	return "arn:" + *p.stack.Partition() + ":" + service + ":" + *p.stack.Region() + ":" + *p.stack.Account() + ":" + resource
}

// publicARN returns the ARN of a resource in the stack's region whose ARN has no account, such as a machine image.
func (p *Planner) publicARN(service, resource string) string {
	return "arn:" + *p.stack.Partition() + ":" + service + ":" + *p.stack.Region() + "::" + resource
}
