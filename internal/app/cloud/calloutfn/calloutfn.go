// Package calloutfn is the callout function. A callout is a message that tells a user's receiver of a change in a job's status.
//
// The table's stream, which is DynamoDB's log of changes, invokes it for each change to a job.
// A stream sends its next batch only once the last has been handled, so a receiver that hangs would hold up every job behind it.
// The function therefore sends nothing while it handles the stream. Instead it invokes itself, without waiting,
// once for each job that has something to send.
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
	"github.com/execplan/execplan/internal/app/server/core"
	"github.com/execplan/execplan/internal/execution/delivery/webhook"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/dynamo"
)

// Build is the function's cloud.Builder.
func Build(h *cloud.Home) (lambda.Handler, error) {
	h.Core.URL = h.Variable(manifest.URLVariable)
	h.Core.Send = webhook.Sender{Via: h.Outbound().GuardedTransport()}.Send
	c, err := core.New(h.Core)
	if err != nil {
		return nil, err
	}
	delivery, err := c.NewDelivery()
	if err != nil {
		return nil, err
	}

	self := invoker{client: awslambda.NewFromConfig(h.AWS), function: h.Variable(manifest.SelfVariable)}
	return Function{Owes: delivery.Owes, Deliver: delivery.Deliver, InvokeSelf: self.invoke}, nil
}

// invoker invokes one Lambda function, and does not wait for it to finish.
type invoker struct {
	client   *awslambda.Client
	function string
}

func (i invoker) invoke(ctx context.Context, payload []byte) error {
	_, err := i.client.Invoke(ctx, &awslambda.InvokeInput{
		FunctionName:   &i.function,
		InvocationType: types.InvocationTypeEvent, // "Event" is Lambda's word for an invocation that is not waited for.
		Payload:        payload,
	})
	if err != nil {
		return fmt.Errorf("invoke the callout function: %w", err)
	}
	return nil
}

// Function implements lambda.Handler.
type Function struct {
	// Owes reports whether a job has a message that is due to be sent, and Deliver sends the messages that are due.
	Owes    func(ctx context.Context, job string) (bool, error)
	Deliver func(ctx context.Context, job string) error
	// InvokeSelf sends an event to another invocation of this function.
	InvokeSelf func(ctx context.Context, payload []byte) error
}

// deliverEvent is the event that the function sends to itself.
type deliverEvent struct {
	Job string `json:"deliver"`
}

// Invoke handles a batch from the stream, or a deliverEvent.
func (f Function) Invoke(ctx context.Context, payload []byte) ([]byte, error) {
	var event struct {
		deliverEvent
		events.DynamoDBEvent
	}
	if err := json.Unmarshal(payload, &event); err != nil {
		return nil, fmt.Errorf("decode the event: %w", err)
	}

	switch {
	case event.Job != "":
		return nil, f.Deliver(ctx, event.Job)
	case len(event.Records) > 0:
		return json.Marshal(dynamo.Consume(ctx, event.DynamoDBEvent, f.dispatch))
	default:
		return nil, fmt.Errorf("an event of no known kind: %.200s", payload)
	}
}

// dispatch starts a delivery in another invocation, if the changed item is a job that has something to send.
func (f Function) dispatch(ctx context.Context, changed store.Key) error {
	job, isJob := jobstore.JobOf(changed)
	if !isJob {
		return nil
	}
	owes, err := f.Owes(ctx, job)
	if err != nil {
		return err
	}
	if !owes {
		return nil
	}

	payload, err := json.Marshal(deliverEvent{Job: job})
	if err != nil {
		return fmt.Errorf("encode the event for job %s: %w", job, err)
	}
	return f.InvokeSelf(ctx, payload)
}
