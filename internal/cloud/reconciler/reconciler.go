// Package reconciler wires the reconcile function to ECS, EC2 and the scheduler.
package reconciler

import (
	"time"

	"github.com/aws/aws-lambda-go/lambda"
	"github.com/aws/aws-sdk-go-v2/service/ec2"
	awsecs "github.com/aws/aws-sdk-go-v2/service/ecs"
	awsscheduler "github.com/aws/aws-sdk-go-v2/service/scheduler"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/execplan/execplan/internal/adapter/ecs"
	"github.com/execplan/execplan/internal/adapter/scheduler"
	"github.com/execplan/execplan/internal/cloud"
	"github.com/execplan/execplan/internal/cloud/hints"
	"github.com/execplan/execplan/internal/service"
)

// Build is the function's cloud.Builder.
func Build(h *cloud.Home) lambda.Handler {
	wakeUps := scheduler.Scheduler{Schedules: awsscheduler.NewFromConfig(h.AWS), Queues: sqs.NewFromConfig(h.AWS), Store: h.Service.Store}
	h.Settings(cloud.WakeVariable, &wakeUps.Settings)
	tasks := &ecs.Runner{
		ECS: awsecs.NewFromConfig(h.AWS), EC2: ec2.NewFromConfig(h.AWS), Store: h.Service.Store, Vault: h.Secrets,
		Registries: h.Outbound().Transport(), Reach: h.Outbound(), PlannerURL: h.Setting(cloud.URLVariable), JoinPatience: 8 * time.Minute,
	}
	h.Settings(cloud.RunnerVariable, &tasks.Settings)
	h.Service.Wake, h.Service.Runner = wakeUps, tasks
	planner := service.New(h.Service)
	return hints.Function{Reconcile: planner.Reconcile, Sweep: planner.Sweep, After: wakeUps.After, TaskOn: tasks.TaskOn, Log: h.Service.Log}
}
