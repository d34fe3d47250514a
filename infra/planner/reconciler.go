package planner

import (
	"encoding/json"

	"github.com/aws/aws-cdk-go/awscdk/v2/awsevents"
	"github.com/aws/aws-cdk-go/awscdk/v2/awseventstargets"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsiam"
	"github.com/aws/aws-cdk-go/awscdk/v2/awslambda"
	"github.com/aws/aws-cdk-go/awscdk/v2/awslambdaeventsources"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsscheduler"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssqs"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/platform/wake/eventbridge"
)

// wakeUps are the ways in which the reconcile function is told to look at a job.
type wakeUps struct {
	queue         awssqs.Queue
	group         awsscheduler.CfnScheduleGroup
	schedulerRole awsiam.Role
	// deadWakeUps holds jobs that could not be advanced, and deadEvents the events that could not be delivered.
	deadWakeUps, deadEvents awssqs.Queue
}

// reconcileTimeout is in seconds.
const reconcileTimeout = 60

func (p *Planner) addQueues() {
	deadLetters := func(id string) awssqs.Queue {
		queue := awssqs.NewQueue(p.Construct, &id, &awssqs.QueueProps{
			Encryption: awssqs.QueueEncryption_SQS_MANAGED, EnforceSSL: new(true), RetentionPeriod: seconds(14 * 24 * 3600),
		})
		excuse(queue, "SQS3", "This is itself a dead-letter queue.")
		return queue
	}
	p.deadWakeUps, p.deadEvents = deadLetters("DeadWakeUps"), deadLetters("DeadEvents")
	p.queue = awssqs.NewQueue(p.Construct, new("WakeUps"), &awssqs.QueueProps{
		Encryption: awssqs.QueueEncryption_SQS_MANAGED, EnforceSSL: new(true), VisibilityTimeout: seconds(2 * reconcileTimeout),
		DeadLetterQueue: &awssqs.DeadLetterQueue{Queue: p.deadWakeUps, MaxReceiveCount: jsii.Number(5)},
	})

	p.group = awsscheduler.NewCfnScheduleGroup(p.Construct, new("Schedules"), &awsscheduler.CfnScheduleGroupProps{Name: &p.aws.Stack})
	p.schedulerRole = awsiam.NewRole(p.Construct, new("SchedulerRole"), &awsiam.RoleProps{
		AssumedBy: awsiam.NewServicePrincipal(new("scheduler.amazonaws.com"), &awsiam.ServicePrincipalOpts{
			Conditions: &map[string]any{"StringEquals": map[string]any{"aws:SourceAccount": p.stack.Account(), "aws:SourceArn": p.group.AttrArn()}},
		}),
	})
}

// asJSON keeps CDK's tokens, which are plain text, for CloudFormation to fill in.
func asJSON(v any) *string {
	text, _ := json.Marshal(v) // of plain structs
	return new(string(text))
}

func (p *Planner) addReconciler() {
	// The function is told its own ARN, which CloudFormation allows only if it has a fixed name.
	name := p.aws.Stack + "-reconcile"
	wake := eventbridge.Settings{
		Group: *p.group.Ref(), Target: p.arn("lambda", "function:"+name), Role: *p.schedulerRole.RoleArn(),
		DeadLetters: *p.deadEvents.QueueArn(), QueueURL: *p.queue.QueueUrl(),
	}
	grant(p.schedulerRole, allow("lambda:InvokeFunction").on(wake.Target), allow("sqs:SendMessage").on(wake.DeadLetters))

	function := p.addFunction("reconcile", &awslambda.FunctionProps{
		FunctionName: &name, Timeout: seconds(reconcileTimeout), DeadLetterQueue: p.deadEvents,
		// While an instance boots, the function wakes itself through the queue more often than Lambda's guard against loops allows.
		RecursiveLoop: awslambda.RecursiveLoop_ALLOW,
		Environment: &map[string]*string{
			manifest.URLVariable: p.URL, manifest.BucketVariable: p.bucket.BucketName(), manifest.WakeVariable: asJSON(wake), manifest.RunnerVariable: asJSON(p.runner),
		},
	}, p.reconcilerPermissions())

	p.followJobs(function)
	function.AddEventSource(awslambdaeventsources.NewSqsEventSource(p.queue, &awslambdaeventsources.SqsEventSourceProps{ReportBatchItemFailures: new(true)}))
	excuse(function.Role(), "IAM5", "Each wildcard is either an action that takes no resource, or the tasks, instances, schedules and blobs "+
		"that are made at run time. Those are bounded by this stack's cluster, tag, group or bucket.")

	rule := func(id string, props *awsevents.RuleProps, input awsevents.RuleTargetInput, targets ...awslambda.Function) {
		made := awsevents.NewRule(p.Construct, &id, props)
		for _, target := range targets {
			made.AddTarget(awseventstargets.NewLambdaFunction(target, &awseventstargets.LambdaFunctionProps{Event: input, DeadLetterQueue: p.deadEvents}))
		}
	}
	changes := func(id, source, kind string, detail map[string]any) {
		rule(id, &awsevents.RuleProps{EventPattern: &awsevents.EventPattern{Source: jsii.Strings(source), DetailType: jsii.Strings(kind), Detail: &detail}}, nil, function)
	}
	swept := []awslambda.Function{function, p.Functions["vospace"], p.Functions["flows"]}
	if p.harvests || p.federation.Any() {
		swept = append(swept, p.Functions["registry"])
	}
	rule("Sweep", &awsevents.RuleProps{Schedule: awsevents.Schedule_Rate(seconds(60))}, awsevents.RuleTargetInput_FromObject(map[string]any{"sweep": true}), swept...)
	cluster := []*string{p.cluster.ClusterArn()}
	changes("Tasks", "aws.ecs", "ECS Task State Change", map[string]any{"clusterArn": cluster})
	if p.instanceRole != nil {
		changes("Hosts", "aws.ecs", "ECS Container Instance State Change", map[string]any{"clusterArn": cluster})
		// These events carry no tags, so the function itself passes over other people's instances.
		changes("Instances", "aws.ec2", "EC2 Instance State-change Notification", map[string]any{"state": []string{"shutting-down", "stopped", "terminated"}})
	}
}
