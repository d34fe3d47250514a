// Package flowsfn is the flows function. The gateway calls it for pipes, stages and workflows, and a queue for each pass over one of them.
package flowsfn

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"net/http"
	"time"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-lambda-go/lambda"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/app/cloud/vospacefn"
	"github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/app/server/flows"
	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/platform/background"
)

// Build is the function's cloud.Builder. It needs the blob port.
func Build(h *cloud.Home) lambda.Handler {
	_, routes, tasks := Site(h)
	worker := background.Worker{Log: h.Service.Log, Queues: []*background.Queue{tasks}}
	return Function{Others: cloud.Swept(routes, worker.Sweep), Run: tasks.Run}
}

// Site returns the whole interface for users, within one function. Its tasks are woken through SQS.
func Site(h *cloud.Home) (*plannerapi.API, http.Handler, *background.Queue) {
	users, site := h.Site()
	routes := http.NewServeMux()
	impersonator := inprocess.Impersonator{Server: users.Server, Routes: routes, Base: users.Server.URL, Outside: h.Outbound().Transport()}
	flowRoutes, tasks := flows.Join(users, impersonator, h.Service, &script.Sandbox{})
	routes.Handle("/", users.Server.Handler(users.Routes(), site.Routes, flowRoutes))
	vospacefn.Service(h).MountForUsers(routes, users.Server, server.StorageQuota(users))

	queues, queue := sqs.NewFromConfig(h.AWS), h.Setting(manifest.ErrandsVariable)
	tasks.Wake = func(ctx context.Context, task string, delay time.Duration) error {
		_, err := queues.SendMessage(ctx, &sqs.SendMessageInput{QueueUrl: &queue, MessageBody: &task, DelaySeconds: int32(math.Ceil(delay.Seconds()))})
		return err
	}
	return users, routes, tasks
}

// Function implements lambda.Handler. It leaves any event but the queue's to Others.
type Function struct {
	Others lambda.Handler
	Run    func(ctx context.Context, task string) error
}

// reserve is what a pass leaves of the function's time, to store how far it has come and to ask for the next.
const reserve = 30 * time.Second

// Invoke handles one event.
func (f Function) Invoke(ctx context.Context, payload []byte) (_ []byte, err error) {
	var event events.SQSEvent
	if json.Unmarshal(payload, &event) != nil || len(event.Records) == 0 {
		return f.Others.Invoke(ctx, payload)
	}
	if deadline, ok := ctx.Deadline(); ok {
		var cancel func()
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(-reserve))
		defer cancel()
	}
	for _, message := range event.Records {
		err = errors.Join(err, f.Run(ctx, message.Body))
	}
	return nil, err
}
