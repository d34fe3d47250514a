package planner

import (
	"github.com/aws/aws-cdk-go/awscdk/v2/awslambda"
	"github.com/aws/aws-cdk-go/awscdk/v2/awslambdaeventsources"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssqs"
	"github.com/aws/jsii-runtime-go"
)

const (
	// flowsTimeout is Lambda's longest, in seconds, so that a large chunk takes few passes.
	flowsTimeout = 900
	// flowsMemoryMiB has room for two sandboxes at their limit.
	flowsMemoryMiB = 1280
	// flowsAtOnce bounds the passes at one time, which would otherwise compete with booked jobs for the account's concurrency.
	flowsAtOnce = 20
)

func (p *Planner) addErrandQueue() {
	p.errands = awssqs.NewQueue(p.Construct, new("Errands"), &awssqs.QueueProps{
		Encryption: awssqs.QueueEncryption_SQS_MANAGED, EnforceSSL: new(true), VisibilityTimeout: seconds(flowsTimeout + 60), RetentionPeriod: seconds(3600),
	})
	excuse(p.errands, "SQS3", "A message is only a hint. The work is in the table, where the sweep finds it.")
}

// suitFlows changes what the flows function does not share with the others behind the gateway.
func suitFlows(props *awslambda.FunctionProps) {
	props.Timeout, props.MemorySize = seconds(flowsTimeout), jsii.Number(flowsMemoryMiB)
	props.RecursiveLoop = awslambda.RecursiveLoop_ALLOW // each pass that has to wait asks the queue for the next
}

func (p *Planner) feedFlows() {
	p.Functions["flows"].AddEventSource(awslambdaeventsources.NewSqsEventSource(p.errands, &awslambdaeventsources.SqsEventSourceProps{
		BatchSize: jsii.Number(1), MaxConcurrency: jsii.Number(flowsAtOnce),
	}))
}
