// Package event reads the events of the reconcile function. An event only says which job to reconcile.
// Any state that it reports is ignored, because events may be late or doubled.
//
// It is apart from package reconcilefn, so that its tests do not link the large EC2 client.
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

const (
	// reconcileTimeout is shorter than the function's time-out, so that there is time left to handle a failure.
	reconcileTimeout = 50 * time.Second
	// retryDelay is how long a job waits on the queue after an attempt to reconcile it has failed.
	retryDelay = 3 * time.Second
	// sweepJobsPerSecond is how many jobs of a sweep are given the same delay on the queue.
	// It keeps their reconciling under ECS's rate limit for describing tasks.
	sweepJobsPerSecond = 10
	// sweepSeconds is the time over which a sweep spreads its jobs. It is the time until the next sweep.
	// If there are too many jobs for that time, the delays start again from zero.
	sweepSeconds = 60
	// maxConcurrentSends limits the calls to SQS that a sweep makes at one time.
	maxConcurrentSends = 10
)

// Function implements lambda.Handler.
type Function struct {
	Reconcile func(ctx context.Context, job string) error
	// Sweep calls due with each job that should be reconciled now.
	Sweep func(ctx context.Context, due func(job string)) error
	// Enqueue puts a job on the queue that invokes this function after a delay.
	Enqueue func(ctx context.Context, job string, delay time.Duration) error
	// TaskOn returns the task for which an EC2 instance was started. It returns false for an instance that is not the planner's.
	TaskOn func(ctx context.Context, instance string) (runner.ID, bool, error)
	Log    *slog.Logger
}

// envelope has the fields by which the kinds of event are told apart.
type envelope struct {
	// Message is set in a scheduled wake-up. Its field Wake is the job's ident.
	eventbridge.Message
	// Sweep is set in the sweep event.
	Sweep bool
	// Records is set in a batch from the table's stream or from the queue.
	Records []struct{ EventSource string }
	// Source and Detail are set when ECS or EC2 reports a change.
	Source string
	Detail computeChange
}

// computeChange says what has changed in ECS or EC2.
type computeChange struct {
	// StartedBy is the label that an ECS task was given by whoever started it. For a task of the planner, it is the runner.ID.
	StartedBy string
	// ECSInstance and EC2Instance both hold the ID of an EC2 instance. The two services use different keys for it.
	ECSInstance string `json:"ec2InstanceId"`
	EC2Instance string `json:"instance-id"`
}

func (e envelope) isBatchFrom(source string) bool {
	return len(e.Records) > 0 && e.Records[0].EventSource == source
}

// Invoke handles one event.
func (f Function) Invoke(ctx context.Context, payload []byte) ([]byte, error) {
	var event envelope
	if err := json.Unmarshal(payload, &event); err != nil {
		return nil, fmt.Errorf("decode the event: %w", err)
	}

	switch {
	case event.Wake != "":
		return nil, f.reconcileOrEnqueue(ctx, event.Wake)
	case event.Sweep:
		return nil, f.handleSweep(ctx)
	case event.isBatchFrom("aws:dynamodb"):
		return f.handleStream(ctx, payload)
	case event.isBatchFrom("aws:sqs"):
		return f.handleQueue(ctx, payload)
	case event.Source == "aws.ecs" || event.Source == "aws.ec2":
		return nil, f.handleComputeChange(ctx, event.Detail)
	default:
		return nil, fmt.Errorf("an event of no known kind: %.200s", payload)
	}
}

// handleComputeChange reconciles the job of a task or an instance. It ignores tasks and instances that are not the planner's.
func (f Function) handleComputeChange(ctx context.Context, change computeChange) error {
	task, isOurs, err := f.taskOf(ctx, change)
	if err != nil {
		return err
	}
	if !isOurs {
		return nil
	}
	return f.reconcileOrEnqueue(ctx, task.Job)
}

func (f Function) taskOf(ctx context.Context, change computeChange) (task runner.ID, isOurs bool, err error) {
	switch {
	case change.EC2Instance != "":
		return f.TaskOn(ctx, change.EC2Instance)
	case change.ECSInstance != "":
		return f.TaskOn(ctx, change.ECSInstance)
	default:
		task, isOurs = runner.ParseID(change.StartedBy)
		return task, isOurs, nil
	}
}

// reconcile reconciles one job, and logs a failure.
func (f Function) reconcile(ctx context.Context, job string) error {
	ctx, cancel := context.WithTimeout(ctx, reconcileTimeout)
	defer cancel()

	err := f.Reconcile(ctx, job)
	if err != nil {
		f.Log.ErrorContext(ctx, "a job could not be advanced", "job", job, "error", err)
	}
	return err
}

// reconcileOrEnqueue reconciles a job, and puts it on the queue if that fails.
//
// If this method returned the error instead, a stream would hold up every later record, and Lambda would wait a minute
// to try again. The queue retries each job separately, and in the end moves the job to the dead-letter queue.
func (f Function) reconcileOrEnqueue(ctx context.Context, job string) error {
	if err := f.reconcile(ctx, job); err != nil {
		return f.Enqueue(ctx, job, retryDelay)
	}
	return nil
}

// handleStream reconciles each job that has changed in the table.
func (f Function) handleStream(ctx context.Context, payload []byte) ([]byte, error) {
	var batch events.DynamoDBEvent
	if err := json.Unmarshal(payload, &batch); err != nil {
		return nil, fmt.Errorf("decode the stream's batch: %w", err)
	}
	return json.Marshal(dynamo.Consume(ctx, batch, f.handleChangedItem))
}

func (f Function) handleChangedItem(ctx context.Context, key store.Key) error {
	job, isJob := jobstore.JobOf(key)
	if !isJob {
		return nil
	}
	return f.reconcileOrEnqueue(ctx, job)
}

// handleQueue handles all messages of a batch at once. Its reply lists the failed messages, which SQS then delivers again.
func (f Function) handleQueue(ctx context.Context, payload []byte) ([]byte, error) {
	var batch events.SQSEvent
	if err := json.Unmarshal(payload, &batch); err != nil {
		return nil, fmt.Errorf("decode the queue's batch: %w", err)
	}

	errs := make([]error, len(batch.Records))
	var group sync.WaitGroup
	for i, record := range batch.Records {
		group.Go(func() { errs[i] = f.handleMessage(ctx, record.Body) })
	}
	group.Wait()

	reply := events.SQSEventResponse{BatchItemFailures: []events.SQSBatchItemFailure{}}
	for i, record := range batch.Records {
		if errs[i] != nil {
			reply.BatchItemFailures = append(reply.BatchItemFailures, events.SQSBatchItemFailure{ItemIdentifier: record.MessageId})
		}
	}
	return json.Marshal(reply)
}

func (f Function) handleMessage(ctx context.Context, body string) error {
	var message eventbridge.Message
	if err := json.Unmarshal([]byte(body), &message); err != nil {
		return fmt.Errorf("decode a message of the queue: %w", err)
	}
	return f.reconcile(ctx, message.Wake)
}

// handleSweep puts the jobs that are due on the queue. It does not reconcile them itself, because there may be more of
// them than one invocation has time for.
func (f Function) handleSweep(ctx context.Context) error {
	var sends errgroup.Group
	sends.SetLimit(maxConcurrentSends)

	count := 0
	sweepErr := f.Sweep(ctx, func(job string) {
		delaySeconds := (count / sweepJobsPerSecond) % sweepSeconds
		count++
		sends.Go(func() error { return f.Enqueue(ctx, job, time.Duration(delaySeconds)*time.Second) })
	})
	sendErr := sends.Wait()
	return errors.Join(sweepErr, sendErr)
}
