package planner

import (
	"time"

	"github.com/aws/aws-cdk-go/awscdk/v2/awsevents"
	"github.com/aws/aws-cdk-go/awscdk/v2/awseventstargets"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsiam"
	"github.com/aws/aws-cdk-go/awscdk/v2/awslambda"
	"github.com/aws/aws-cdk-go/awscdk/v2/awslambdaeventsources"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsscheduler"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssqs"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/internal/app/cloud/manifest/lambdas"
	"github.com/execplan/execplan/internal/platform/store/dynamo"
)

// wakeUps are the resources through which the reconcile function is told to work on a job at a certain time.
type wakeUps struct {
	wakeUpQueue   awssqs.Queue
	scheduleGroup awsscheduler.CfnScheduleGroup
	schedulerRole awsiam.Role
	// deadWakeUps holds the wake-ups of the jobs that could not be advanced.
	// It is a dead-letter queue, as deadEvents is: AWS moves a message there once it gives up, and an alarm watches the queue.
	deadWakeUps awssqs.Queue
	// deadEvents holds the events that could not be delivered to a function, or that the function failed to handle.
	deadEvents awssqs.Queue
}

const (
	// maxWakeUpTries is how many times a wake-up is delivered before it goes to the dead-letter queue.
	maxWakeUpTries      = 5
	deadLetterRetention = 14 * day
	sweepInterval       = time.Minute
)

func (p *Planner) addWakeUps() {
	p.deadWakeUps = p.addDeadLetterQueue("DeadWakeUps")
	p.deadEvents = p.addDeadLetterQueue("DeadEvents")
	p.wakeUpQueue = awssqs.NewQueue(p.Construct, new("WakeUps"), &awssqs.QueueProps{
		Encryption: awssqs.QueueEncryption_SQS_MANAGED,
		EnforceSSL: new(true),
		// SQS delivers a message again if it has not been handled within the visibility time-out.
		VisibilityTimeout: duration(2 * lambdaRow(lambdas.Reconcile).Timeout),
		DeadLetterQueue:   &awssqs.DeadLetterQueue{Queue: p.deadWakeUps, MaxReceiveCount: jsii.Number(maxWakeUpTries)},
	})

	p.scheduleGroup = awsscheduler.NewCfnScheduleGroup(p.Construct, new("Schedules"), &awsscheduler.CfnScheduleGroupProps{
		Name: &p.config.AWS.Stack,
	})
	onlyOurSchedules := map[string]any{
		"StringEquals": map[string]any{"aws:SourceAccount": p.stack.Account(), "aws:SourceArn": p.scheduleGroup.AttrArn()},
	}
	p.schedulerRole = awsiam.NewRole(p.Construct, new("SchedulerRole"), &awsiam.RoleProps{
		AssumedBy: awsiam.NewServicePrincipal(new("scheduler.amazonaws.com"), &awsiam.ServicePrincipalOpts{Conditions: &onlyOurSchedules}),
	})
}

func (p *Planner) addDeadLetterQueue(id string) awssqs.Queue {
	queue := awssqs.NewQueue(p.Construct, &id, &awssqs.QueueProps{
		Encryption:      awssqs.QueueEncryption_SQS_MANAGED,
		EnforceSSL:      new(true),
		RetentionPeriod: duration(deadLetterRetention),
	})
	suppressNag(queue, "SQS3", "This is itself a dead-letter queue.")
	return queue
}

// addSweep adds the rule that invokes the functions that have periodic work.
func (p *Planner) addSweep() {
	rule := awsevents.NewRule(p.Construct, new("Sweep"), &awsevents.RuleProps{Schedule: awsevents.Schedule_Rate(duration(sweepInterval))})
	event := awsevents.RuleTargetInput_FromObject(map[string]any{"sweep": true})

	// CDK numbers a rule's targets in the order that they are added. So the order must stay as it is in the last release.
	for _, row := range lambdaRowsStartingWith(lambdas.Reconcile, "vospace", lambdas.Flows) {
		if p.applies(row.NeedsSweep) {
			rule.AddTarget(awseventstargets.NewLambdaFunction(p.Functions[row.Name], &awseventstargets.LambdaFunctionProps{
				Event:           event,
				DeadLetterQueue: p.deadEvents,
			}))
		}
	}
}

// subscribeToJobChanges invokes a function for each change to a job, through the table's stream.
// The stream is DynamoDB's log of changes to the table. It is divided into shards, each of which is read in order.
// A stream can have only two readers. They are the reconcile and callout functions, so no other function can subscribe.
func (p *Planner) subscribeToJobChanges(function awslambda.Function) {
	// This matches the writes of items that have store.Item.Announce set.
	// "NewImage" is the item after the write, and "S" marks a value as a string.
	onlyAnnouncedItems := map[string]any{
		"dynamodb": map[string]any{
			"NewImage": map[string]any{dynamo.AnnounceAttribute: map[string]any{"S": []string{"yes"}}},
		},
	}
	function.AddEventSource(awslambdaeventsources.NewDynamoEventSource(p.table, &awslambdaeventsources.DynamoEventSourceProps{
		StartingPosition:      awslambda.StartingPosition_TRIM_HORIZON, // the oldest record that the stream still has
		BatchSize:             jsii.Number(20),
		ParallelizationFactor: jsii.Number(4), // how many batches from the same shard may be handled at once
		Filters:               &[]*map[string]any{awslambda.FilterCriteria_Filter(&onlyAnnouncedItems)},

		// By default, one bad record would block its shard for a day. The next four settings isolate it, and then give up on it.
		ReportBatchItemFailures: new(true),
		BisectBatchOnError:      new(true),
		RetryAttempts:           jsii.Number(2),
		OnFailure:               awslambdaeventsources.NewSqsDlq(p.deadEvents),
	}))
}

// addComputeRules adds the rules that invoke the reconcile function when a task or an instance changes its state.
func (p *Planner) addComputeRules() {
	function := p.Functions[lambdas.Reconcile]
	inOurCluster := map[string]any{"clusterArn": []*string{p.cluster.ClusterArn()}}
	p.addEventRule("Tasks", "aws.ecs", "ECS Task State Change", inOurCluster, function)
	if !p.hasInstancePools() {
		return
	}

	// A "container instance" is ECS's word for an EC2 instance that has joined a cluster.
	p.addEventRule("Hosts", "aws.ecs", "ECS Container Instance State Change", inOurCluster, function)

	// EC2's events carry no tags, so the function itself has to ignore other people's instances.
	ended := map[string]any{"state": []string{"shutting-down", "stopped", "terminated"}}
	p.addEventRule("Instances", "aws.ec2", "EC2 Instance State-change Notification", ended, function)
}

func (p *Planner) addEventRule(id, source, detailType string, detail map[string]any, target awslambda.Function) {
	rule := awsevents.NewRule(p.Construct, &id, &awsevents.RuleProps{
		EventPattern: &awsevents.EventPattern{Source: jsii.Strings(source), DetailType: jsii.Strings(detailType), Detail: &detail},
	})
	rule.AddTarget(awseventstargets.NewLambdaFunction(target, &awseventstargets.LambdaFunctionProps{DeadLetterQueue: p.deadEvents}))
}
