// Package flowsfn is the flows function. The gateway invokes it for the routes of pipes, stages and workflows.
// An SQS queue invokes it for each pass of background work on a pipe, a stage or a workflow.
// A pass is one turn of that work. It ends before the function's time-out, and asks for another pass if work is left.
package flowsfn

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-lambda-go/lambda"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/app/server/core"
	"github.com/execplan/execplan/internal/app/server/flows"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/platform/background"
)

// Build is the function's cloud.Builder. It needs the blob store.
func Build(h *cloud.Home) (lambda.Handler, error) {
	s, err := NewServer(h)
	if err != nil {
		return nil, err
	}
	worker := background.Worker{Log: h.Core.Log, Queues: []*background.Queue{s.Queue}}
	return Function{Run: s.Queue.Run, Fallback: cloud.WithSweep(s.Handler, worker.Sweep)}, nil
}

// NewServer builds the whole API for users. Its background tasks are woken through SQS.
func NewServer(h *cloud.Home) (*flows.Server, error) {
	c, err := core.New(h.Core)
	if err != nil {
		return nil, err
	}
	s, err := flows.New(c, h.ServerOptions(), &script.Sandbox{})
	if err != nil {
		return nil, err
	}
	s.API.RunnerProblem = h.RunnerProblem()

	queue := sqsQueue{client: sqs.NewFromConfig(h.AWS), url: h.Variable(manifest.TaskQueueVariable)}
	s.Queue.Wake = queue.send
	return s, nil
}

// sqsQueue is the queue that invokes the function. The body of each message is the name of a background task.
type sqsQueue struct {
	client *sqs.Client
	url    string
}

func (q sqsQueue) send(ctx context.Context, task string, delay time.Duration) error {
	_, err := q.client.SendMessage(ctx, &sqs.SendMessageInput{
		QueueUrl:     &q.url,
		MessageBody:  &task,
		DelaySeconds: int32(math.Ceil(delay.Seconds())),
	})
	if err != nil {
		return fmt.Errorf("send task %s to SQS: %w", task, err)
	}
	return nil
}

// Function implements lambda.Handler.
type Function struct {
	// Run makes one pass over a background task that the queue has named.
	Run func(ctx context.Context, task string) error
	// Fallback handles every event that is not from the queue: the gateway's requests, and the sweep event.
	Fallback lambda.Handler
}

// shutdownMargin is how long before the function's time-out a pass must stop.
// The pass needs that time to store how far it has come, and to ask for the next pass.
const shutdownMargin = 30 * time.Second

// Invoke handles one event.
func (f Function) Invoke(ctx context.Context, payload []byte) ([]byte, error) {
	messages := queueMessages(payload)
	if len(messages) == 0 {
		return f.Fallback.Invoke(ctx, payload)
	}

	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(-shutdownMargin))
		defer cancel()
	}

	var errs []error
	for _, message := range messages {
		errs = append(errs, f.Run(ctx, message.Body))
	}
	return nil, errors.Join(errs...)
}

// queueMessages returns the messages of an event from SQS, and nothing for any other event.
func queueMessages(payload []byte) []events.SQSMessage {
	var event events.SQSEvent
	if err := json.Unmarshal(payload, &event); err != nil {
		return nil
	}
	return event.Records
}
