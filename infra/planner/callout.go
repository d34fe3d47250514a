package planner

import (
	"github.com/aws/aws-cdk-go/awscdk/v2/awslambda"

	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/app/cloud/manifest/lambdas"
)

// addCalloutFunction adds the function that sends jobs' callouts. That function needs its own ARN, because it invokes itself.
func (p *Planner) addCalloutFunction(row lambdas.Function) {
	name, arn := p.fixedName(row)
	function := p.addFunction(row, functionExtras{
		props:       awslambda.FunctionProps{FunctionName: &name, DeadLetterQueue: p.deadEvents},
		environment: map[string]*string{manifest.SelfVariable: &arn},
		permissions: []permission{allow("lambda:InvokeFunction").on(arn)},
	})
	p.subscribeToJobChanges(function)
	suppressNag(function.Role(), "IAM5", "dynamodb:ListStreams takes no resource.")
}
