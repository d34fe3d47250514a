// Package calloutfn is the callout function.
//
// The table's stream fires it for each change to a job. A stream waits for each batch, so
// a receiver that hangs would hold up every job behind it. The function therefore sends
// nothing for the stream: it invokes itself, apart, for each job that has something to send.
package calloutfn

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-lambda-go/lambda"
	awslambda "github.com/aws/aws-sdk-go-v2/service/lambda"
	"github.com/aws/aws-sdk-go-v2/service/lambda/types"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/execution/delivery/webhook"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/dynamo"
)

// Build is the function's cloud.Builder.
func Build(h *cloud.Home) lambda.Handler {
	h.Service.URL, h.Service.Send = h.Setting(manifest.URLVariable), webhook.Sender{Via: h.Outbound().Transport()}.Send
	planner, functions, self := service.New(h.Service), awslambda.NewFromConfig(h.AWS), h.Setting(manifest.SelfVariable)
	return Function{Owes: planner.Owes, Deliver: planner.Deliver, InvokeSelf: func(ctx context.Context, payload []byte) error {
		_, err := functions.Invoke(ctx, &awslambda.InvokeInput{FunctionName: &self, InvocationType: types.InvocationTypeEvent, Payload: payload})
		return err
	}}
}

// Function implements lambda.Handler.
type Function struct {
	Owes       func(ctx context.Context, job string) (bool, error)
	Deliver    func(ctx context.Context, job string) error
	InvokeSelf func(ctx context.Context, payload []byte) error
}

type errand struct {
	Deliver string `json:"deliver"`
}

// Invoke handles one event.
func (f Function) Invoke(ctx context.Context, payload []byte) ([]byte, error) {
	var event struct {
		errand
		events.DynamoDBEvent
	}
	switch err := json.Unmarshal(payload, &event); {
	case err != nil:
		return nil, err
	case event.Deliver != "":
		return nil, f.Deliver(ctx, event.Deliver)
	case len(event.Records) == 0:
		return nil, fmt.Errorf("an event of no known kind: %.200s", payload)
	}
	return json.Marshal(dynamo.Consume(ctx, event.DynamoDBEvent, f.handOver))
}

func (f Function) handOver(ctx context.Context, key store.Key) error {
	job, isJob := jobstore.JobOf(key)
	if !isJob {
		return nil
	}
	if owes, err := f.Owes(ctx, job); !owes {
		return err
	}
	payload, err := json.Marshal(errand{job})
	if err != nil {
		return err
	}
	return f.InvokeSelf(ctx, payload)
}
