package planner

import (
	"time"

	"github.com/aws/aws-cdk-go/awscdk/v2/awslambda"
	"github.com/aws/aws-cdk-go/awscdk/v2/awslambdaeventsources"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssqs"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/internal/app/cloud/manifest/lambdas"
)

// maxConcurrentTasks limits the background tasks that run at one time.
// Without a limit, they would use up the account's Lambda concurrency, which the functions that start booked jobs need too.
const maxConcurrentTasks = 20

// addTaskQueue adds the queue that tells the flows function which background tasks to run.
func (p *Planner) addTaskQueue() {
	// "Errands" is another word for background tasks.
	p.taskQueue = awssqs.NewQueue(p.Construct, new("Errands"), &awssqs.QueueProps{
		Encryption:        awssqs.QueueEncryption_SQS_MANAGED,
		EnforceSSL:        new(true),
		VisibilityTimeout: duration(lambdaRow(lambdas.Flows).Timeout + time.Minute),
		RetentionPeriod:   duration(time.Hour),
	})
	suppressNag(p.taskQueue, "SQS3", "A message is only a hint. The work is in the table, where the sweep finds it.")
}

// addFlowsFunction adds the function that serves pipes, stages and workflows, and runs their background tasks.
func (p *Planner) addFlowsFunction(row lambdas.Function) {
	function := p.addGatewayFunction(row, functionExtras{
		// A background task that has to wait sends itself a message through the queue. Lambda would mistake that for an endless loop.
		props: awslambda.FunctionProps{RecursiveLoop: awslambda.RecursiveLoop_ALLOW},
	})
	function.AddEventSource(awslambdaeventsources.NewSqsEventSource(p.taskQueue, &awslambdaeventsources.SqsEventSourceProps{
		BatchSize:      jsii.Number(1),
		MaxConcurrency: jsii.Number(maxConcurrentTasks),
	}))
}
