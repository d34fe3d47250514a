// Package eventbridge provides the wake-ups of a planner on AWS.
//
// A distant wake-up is a schedule in EventBridge Scheduler. That service is accurate only to a minute, and may refuse or
// drop a time that is about to pass. So a wake-up within the next minute is a delayed SQS message instead.
package eventbridge

import (
	"context"
	"encoding/json"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/scheduler"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/execplan/execplan/internal/platform/store"
)

// Message is the payload of a wake-up, whether it comes from a schedule or from the queue.
type Message struct {
	// Wake is the ident of the job to wake.
	Wake string `json:"wake"`
}

// MaxQueueDelay is the longest delay for which Set sends an SQS message. For a longer delay, Set makes a schedule.
const MaxQueueDelay = time.Minute

// Settings name the resources of a deployment that wake-ups use.
type Settings struct {
	// Group is the name of the schedule group. It holds one schedule for each job, named by the job's ident.
	Group string `json:"group"`
	// Target is the ARN (the full name in AWS) of the resource that the schedules invoke.
	Target string `json:"target"`
	// Role is the ARN of the role with which the schedules invoke Target.
	Role string `json:"role"`
	// DeadLetters is the ARN of the queue for wake-ups that a schedule could not deliver.
	DeadLetters string `json:"deadletters"`
	// QueueURL is the queue for delayed messages.
	QueueURL string `json:"queueurl"`
}

// Scheduler implements wake.Scheduler.
type Scheduler struct {
	Settings
	Schedules *scheduler.Client
	Queues    *sqs.Client
	// Store records which messages have been sent; see SentPartitionPrefix.
	Store store.Store
}

// Set implements wake.Scheduler.
func (s Scheduler) Set(ctx context.Context, job string, at time.Time) error {
	// Both services count in whole seconds. Rounding up keeps the wake-up from coming early.
	at = at.Add(time.Second - time.Nanosecond).Truncate(time.Second)
	if time.Until(at) > MaxQueueDelay {
		return s.putSchedule(ctx, job, at)
	}
	// Any schedule that the job has is left in place. At worst that schedule causes an extra wake-up. It is cleared when
	// the job is woken for the last time.
	return s.sendOnce(ctx, job, at)
}

func encodeMessage(job string) *string {
	text, _ := json.Marshal(Message{Wake: job}) // A struct of one string always encodes.
	return aws.String(string(text))
}
