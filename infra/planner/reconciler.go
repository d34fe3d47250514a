package planner

import (
	"slices"

	"github.com/aws/aws-cdk-go/awscdk/v2/awslambda"
	"github.com/aws/aws-cdk-go/awscdk/v2/awslambdaeventsources"

	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/app/cloud/manifest/lambdas"
	"github.com/execplan/execplan/internal/compute/ecs"
	"github.com/execplan/execplan/internal/platform/wake/eventbridge"
)

// addReconcileFunction adds the function that advances jobs. No other function may start or stop tasks and instances.
// The function needs its own ARN, because it is the target of the schedules that it makes.
func (p *Planner) addReconcileFunction(row lambdas.Function) {
	name, arn := p.fixedName(row)
	wakeSettings := eventbridge.Settings{
		Group:       *p.scheduleGroup.Ref(),
		Target:      arn,
		Role:        *p.schedulerRole.RoleArn(),
		DeadLetters: *p.deadEvents.QueueArn(),
		QueueURL:    *p.wakeUpQueue.QueueUrl(),
	}
	addToPolicy(p.schedulerRole,
		allow("lambda:InvokeFunction").on(wakeSettings.Target),
		allow("sqs:SendMessage").on(wakeSettings.DeadLetters),
	)

	function := p.addFunction(row, functionExtras{
		props: awslambda.FunctionProps{
			FunctionName:    &name,
			DeadLetterQueue: p.deadEvents,
			// While an instance boots, the function wakes itself through the queue more often than Lambda's guard against loops allows.
			RecursiveLoop: awslambda.RecursiveLoop_ALLOW,
		},
		environment: map[string]*string{
			manifest.WakeVariable:   asJSON(wakeSettings),
			manifest.RunnerVariable: asJSON(p.runnerSettings),
		},
		permissions: slices.Concat(p.wakeUpPermissions(), p.taskPermissions(), p.instancePermissions()),
	})

	p.subscribeToJobChanges(function)
	function.AddEventSource(awslambdaeventsources.NewSqsEventSource(p.wakeUpQueue, &awslambdaeventsources.SqsEventSourceProps{
		ReportBatchItemFailures: new(true),
	}))
	suppressNag(function.Role(), "IAM5",
		"Each wildcard is either an action that takes no resource, or the tasks, instances, schedules and blobs "+
			"that are made at run time. Those are bounded by this stack's cluster, tag, group or bucket.")
}

// wakeUpPermissions let the reconcile function set and clear wake-ups.
func (p *Planner) wakeUpPermissions() []permission {
	schedules := p.arn("scheduler", "schedule/"+*p.scheduleGroup.Ref()+"/*")
	return []permission{
		allow("sqs:SendMessage").on(*p.wakeUpQueue.QueueArn()),
		allow("scheduler:CreateSchedule", "scheduler:UpdateSchedule", "scheduler:DeleteSchedule").on(schedules),
		allowPassingRole(p.schedulerRole, "scheduler.amazonaws.com"),
	}
}

// taskPermissions let the reconcile function start, watch and stop the ECS tasks in which jobs run.
// A task definition is ECS's description of a task's containers, from which the task is started.
func (p *Planner) taskPermissions() []permission {
	stackName := p.config.AWS.Stack
	cluster := *p.cluster.ClusterArn()
	definitions := p.arn("ecs", "task-definition/"+ecs.FamilyPrefix(stackName)+"*")

	return []permission{
		allow("ecs:DescribeTaskDefinition", "ec2:DescribeInstances").on("*"),
		allow("ecs:RegisterTaskDefinition").on(definitions),
		allow("ecs:RunTask").on(definitions).when("ArnEquals", "ecs:cluster", cluster),
		allow("ecs:ListTasks").on("*").when("ArnEquals", "ecs:cluster", cluster),
		allow("ecs:DescribeTasks", "ecs:StopTask").on(p.allInCluster("task")),
		allow("secretsmanager:CreateSecret", "secretsmanager:DeleteSecret").on(p.allLoginSecrets()),
		allowPassingRole(p.executionRole, "ecs-tasks.amazonaws.com"),
		allowPassingRole(p.volumeRole, "ecs.amazonaws.com"),

		// These are granted even without a pool of instances, so that the function can end the instances of a pool that was removed.
		allow("ecs:ListContainerInstances", "ecs:DeregisterContainerInstance").on(cluster),
		allow("ec2:TerminateInstances").on(p.arn("ec2", "instance/*")).when("StringEquals", "aws:ResourceTag/"+ecs.StackTag, stackName),
	}
}

// instancePermissions let the reconcile function launch instances. There are none unless some pool needs instances.
func (p *Planner) instancePermissions() []permission {
	if !p.hasInstancePools() {
		return nil
	}

	// RunInstances needs permission on everything that it uses or creates, but only instances and volumes get the stack's tag.
	untagged := []string{
		p.arn("ec2", "security-group/"+p.runnerSettings.SecurityGroup),
		p.arn("ec2", "network-interface/*"),
		p.publicARN("ec2", "image/*"),
	}
	for _, subnet := range p.runnerSettings.Subnets {
		untagged = append(untagged, p.arn("ec2", "subnet/"+subnet))
	}
	for _, pool := range p.catalogue.Pools {
		if template, ok := p.runnerSettings.Templates[pool.Name]; ok {
			untagged = append(untagged, p.arn("ec2", "launch-template/"+template.ID))
		}
	}
	tagged := []string{p.arn("ec2", "instance/*"), p.arn("ec2", "volume/*")}

	return []permission{
		allow("ec2:RunInstances").on(untagged...),
		allow("ec2:RunInstances").on(tagged...).when("StringEquals", "aws:RequestTag/"+ecs.StackTag, p.config.AWS.Stack),
		allow("ec2:CreateTags").on(tagged...).when("StringEquals", "ec2:CreateAction", "RunInstances"),
		// To resolve defaultMachineImage, EC2 reads this public parameter with the function's rights.
		allow("ssm:GetParameters").on(p.publicARN("ssm", "parameter/aws/service/ecs/optimized-ami/*")),
		allowPassingRole(p.instanceRole, "ec2.amazonaws.com"),
		allow("ecs:DescribeContainerInstances").on(p.allInCluster("container-instance")),
	}
}
