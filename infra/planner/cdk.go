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
func suppressNag(construct constructs.IConstruct, rule, reason string) {
	suppression := &cdknag.NagPackSuppression{Id: new("AwsSolutions-" + rule), Reason: &reason}
	const includeChildren = true
	cdknag.NagSuppressions_AddResourceSuppressions(construct, &[]*cdknag.NagPackSuppression{suppression}, new(includeChildren))
}

// duration converts a Go duration to a CDK duration.
func duration(d time.Duration) awscdk.Duration {
	return awscdk.Duration_Seconds(new(d.Seconds()))
}

// asJSON encodes settings for an environment variable. CDK's tokens are plain text, so CloudFormation still fills them in.
func asJSON(settings any) *string {
	text, _ := json.Marshal(settings) // The settings are plain structs, which always encode.
	return new(string(text))
}

// arn returns the ARN of a resource in the stack's account and region.
func (p *Planner) arn(service, resource string) string {
	return "arn:" + *p.stack.Partition() + ":" + service + ":" + *p.stack.Region() + ":" + *p.stack.Account() + ":" + resource
}

// publicARN returns the ARN of a resource in the stack's region whose ARN has no account, such as a machine image.
func (p *Planner) publicARN(service, resource string) string {
	return "arn:" + *p.stack.Partition() + ":" + service + ":" + *p.stack.Region() + "::" + resource
}
