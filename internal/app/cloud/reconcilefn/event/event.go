// Package event reads the events of the reconcile function. Each is only a hint of which job to look at.
package event

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/aws/aws-lambda-go/events"
	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/dynamo"
	"github.com/execplan/execplan/internal/platform/wake/eventbridge"
)

// Function implements lambda.Handler.
type Function struct {
	Reconcile func(ctx context.Context, job string) error
	Sweep     func(ctx context.Context, reconcile func(job string)) error
	// After sends a job one more wake-up.
	After  func(ctx context.Context, job string, delay time.Duration) error
	TaskOn func(ctx context.Context, instance string) (runner.ID, bool, error)
	Log    *slog.Logger
}

// event has the fields by which the kinds of event differ.
type event struct {
	eventbridge.Message
	Sweep   bool
	Records []struct{ EventSource string }
	Source  string
	Detail  struct {
		StartedBy         string // of a task
		ContainerInstance string `json:"ec2InstanceId"`
		Instance          string `json:"instance-id"`
	}
}

// Invoke handles one event.
func (f Function) Invoke(ctx context.Context, payload []byte) ([]byte, error) {
	var e event
	if err := json.Unmarshal(payload, &e); err != nil {
		return nil, err
	}
	switch instance := e.Detail.Instance + e.Detail.ContainerInstance; {
	case e.Wake != "":
		return nil, f.look(ctx, e.Wake)
	case e.Sweep:
		return nil, f.sweep(ctx)
	case len(e.Records) > 0 && e.Records[0].EventSource == "aws:dynamodb":
		return handleBatch(ctx, payload, f.stream)
	case len(e.Records) > 0 && e.Records[0].EventSource == "aws:sqs":
		return handleBatch(ctx, payload, f.queue)
	case e.Source != "aws.ecs" && e.Source != "aws.ec2":
		return nil, fmt.Errorf("an event of no known kind: %.200s", payload)
	case instance != "":
		task, ours, err := f.TaskOn(ctx, instance)
		if !ours {
			return nil, err
		}
		return nil, f.look(ctx, task.Job)
	}
	if task, ours := runner.ParseID(e.Detail.StartedBy); ours {
		return nil, f.look(ctx, task.Job)
	}
	return nil, nil
}

func handleBatch[Batch, Reply any](ctx context.Context, payload []byte, handle func(context.Context, Batch) Reply) ([]byte, error) {
	var batch Batch
	if err := json.Unmarshal(payload, &batch); err != nil {
		return nil, err
	}
	return json.Marshal(handle(ctx, batch))
}

const (
	// lookPatience keeps one look within the function's time-out, so that its failure can be handled.
	lookPatience = 50 * time.Second
	lookAgain    = 3 * time.Second
	// sweepRate keeps the looks of a sweep, each second, under ECS's rate for describing tasks.
	sweepRate = 10
)

func (f Function) reconcile(ctx context.Context, job string) error {
	ctx, cancel := context.WithTimeout(ctx, lookPatience)
	defer cancel()
	err := f.Reconcile(ctx, job)
	if err != nil {
		f.Log.ErrorContext(ctx, "a job could not be advanced", "job", job, "error", err)
	}
	return err
}

// look hands a job that fails to the queue. A stream would hold up every record behind
// it, and Lambda would wait a minute to try again. The queue retries each job by itself,
// and in the end moves it to the dead letters.
func (f Function) look(ctx context.Context, job string) error {
	if f.reconcile(ctx, job) == nil {
		return nil
	}
	return f.After(ctx, job, lookAgain)
}

func (f Function) stream(ctx context.Context, batch events.DynamoDBEvent) events.DynamoDBEventResponse {
	return dynamo.Consume(ctx, batch, func(ctx context.Context, key store.Key) error {
		if job, ok := jobstore.JobOf(key); ok {
			return f.look(ctx, job)
		}
		return nil
	})
}

func (f Function) queue(ctx context.Context, batch events.SQSEvent) events.SQSEventResponse {
	failures := make([]error, len(batch.Records))
	var group sync.WaitGroup
	for i, record := range batch.Records {
		group.Go(func() {
			var message eventbridge.Message
			if failures[i] = json.Unmarshal([]byte(record.Body), &message); failures[i] == nil {
				failures[i] = f.reconcile(ctx, message.Wake)
			}
		})
	}
	group.Wait()

	reply := events.SQSEventResponse{BatchItemFailures: []events.SQSBatchItemFailure{}}
	for i, record := range batch.Records {
		if failures[i] != nil {
			reply.BatchItemFailures = append(reply.BatchItemFailures, events.SQSBatchItemFailure{ItemIdentifier: record.MessageId})
		}
	}
	return reply
}

// sweep puts the jobs that are due on the queue, so that no number of them can outlast this one call.
func (f Function) sweep(ctx context.Context) error {
	var group errgroup.Group
	group.SetLimit(sweepRate)
	sent := 0
	err := f.Sweep(ctx, func(job string) {
		delay := time.Duration(sent/sweepRate%60) * time.Second
		sent++
		group.Go(func() error { return f.After(ctx, job, delay) })
	})
	return errors.Join(err, group.Wait())
}
