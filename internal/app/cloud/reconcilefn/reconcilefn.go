// Package reconcilefn is the reconcile function. It connects the reconciler to ECS, EC2 and EventBridge Scheduler.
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
	"github.com/execplan/execplan/internal/app/server/core"
	"github.com/execplan/execplan/internal/compute/ecs"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/platform/wake/eventbridge"
)

// joinTimeout is how long a new EC2 instance may take to join the cluster.
const joinTimeout = 8 * time.Minute

// Build is the function's cloud.Builder. It needs the blob store.
func Build(h *cloud.Home) (lambda.Handler, error) {
	wakeUps := newScheduler(h)
	ecsRunner := newECSRunner(h)
	h.Core.WakeUps = wakeUps
	h.Core.Runners[runner.Default] = ecsRunner

	c, err := core.New(h.Core)
	if err != nil {
		return nil, err
	}
	reconciler, err := c.NewReconciler()
	if err != nil {
		return nil, err
	}
	return event.Function{
		Reconcile: reconciler.Reconcile,
		Sweep:     reconciler.Sweep,
		Enqueue:   wakeUps.SendExtra,
		TaskOn:    ecsRunner.TaskOnInstance,
		Log:       c.Log,
	}, nil
}

func newScheduler(h *cloud.Home) eventbridge.Scheduler {
	scheduler := eventbridge.Scheduler{
		Schedules: awsscheduler.NewFromConfig(h.AWS),
		Queues:    sqs.NewFromConfig(h.AWS),
		Store:     h.Core.Store,
	}
	h.DecodeVariable(manifest.WakeVariable, &scheduler.Settings)
	return scheduler
}

func newECSRunner(h *cloud.Home) *ecs.Runner {
	ecsRunner := &ecs.Runner{
		ECS:               awsecs.NewFromConfig(h.AWS),
		EC2:               ec2.NewFromConfig(h.AWS),
		Store:             h.Core.Store,
		Vault:             h.Secrets,
		RegistryTransport: h.Outbound().GuardedTransport(),
		OutboundPolicy:    h.Outbound(),
		PlannerURL:        h.Variable(manifest.URLVariable),
		JoinTimeout:       joinTimeout,
	}
	h.DecodeVariable(manifest.RunnerVariable, &ecsRunner.Settings)
	return ecsRunner
}
