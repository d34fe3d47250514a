// Package reconcilefn wires the reconcile function to ECS, EC2 and the scheduler.
package reconcilefn

import (
	"time"

	"github.com/aws/aws-lambda-go/lambda"
	"github.com/aws/aws-sdk-go-v2/service/ec2"
	awsecs "github.com/aws/aws-sdk-go-v2/service/ecs"
	awsscheduler "github.com/aws/aws-sdk-go-v2/service/scheduler"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/app/cloud/reconcilefn/event"
	"github.com/execplan/execplan/internal/compute/ecs"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/platform/wake/eventbridge"
)

// Build is the function's cloud.Builder.
func Build(h *cloud.Home) lambda.Handler {
	wakeUps := eventbridge.Scheduler{Schedules: awsscheduler.NewFromConfig(h.AWS), Queues: sqs.NewFromConfig(h.AWS), Store: h.Service.Store}
	h.Settings(manifest.WakeVariable, &wakeUps.Settings)
	tasks := &ecs.Runner{
		ECS: awsecs.NewFromConfig(h.AWS), EC2: ec2.NewFromConfig(h.AWS), Store: h.Service.Store, Vault: h.Secrets,
		Registries: h.Outbound().Transport(), Reach: h.Outbound(), PlannerURL: h.Setting(manifest.URLVariable), JoinPatience: 8 * time.Minute,
	}
	h.Settings(manifest.RunnerVariable, &tasks.Settings)
	h.Service.Wake, h.Service.Runner = wakeUps, tasks
	planner := service.New(h.Service)
	return event.Function{Reconcile: planner.Reconcile, Sweep: planner.Sweep, After: wakeUps.After, TaskOn: tasks.TaskOn, Log: h.Service.Log}
}
