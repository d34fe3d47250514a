package planner

import (
	"github.com/aws/aws-cdk-go/awscdk/v2/awslambda"
	"github.com/aws/aws-cdk-go/awscdk/v2/awslambdaeventsources"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/platform/store/dynamo"
)

// followJobs feeds a function each change to a job. A stream bears two readers, and these are they: reconcile and callout.
func (p *Planner) followJobs(function awslambda.Function) {
	announced := map[string]any{"dynamodb": map[string]any{"NewImage": map[string]any{dynamo.Announce: map[string]any{"S": []string{"yes"}}}}}
	function.AddEventSource(awslambdaeventsources.NewDynamoEventSource(p.table, &awslambdaeventsources.DynamoEventSourceProps{
		StartingPosition: awslambda.StartingPosition_TRIM_HORIZON, BatchSize: jsii.Number(20), ParallelizationFactor: jsii.Number(4),
		Filters: &[]*map[string]any{awslambda.FilterCriteria_Filter(&announced)},
		// By default one bad record would block its shard for a day.
		ReportBatchItemFailures: new(true), BisectBatchOnError: new(true), RetryAttempts: jsii.Number(2),
		OnFailure: awslambdaeventsources.NewSqsDlq(p.deadEvents),
	}))
}

func (p *Planner) addCallouts() {
	name := p.aws.Stack + "-callout" // fixed, because the function invokes itself
	self := p.arn("lambda", "function:"+name)
	function := p.addFunction("callout", &awslambda.FunctionProps{
		FunctionName: &name, Timeout: seconds(30), DeadLetterQueue: p.deadEvents,
		Environment: &map[string]*string{manifest.URLVariable: p.URL, manifest.SelfVariable: &self},
	}, []permission{
		p.items("BatchGetItem", jobs), p.items("PutItem", jobs, due), p.items("DeleteItem", due), allow("lambda:InvokeFunction").on(self),
	})
	p.followJobs(function)
	excuse(function.Role(), "IAM5", "dynamodb:ListStreams takes no resource.")
}
