// Package eventbridge is the wake-ups on AWS. EventBridge Scheduler is good to a minute,
// and may refuse or drop a time that is about to pass, so a wake-up that is nearer than
// that is a delayed SQS message instead.
package eventbridge

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/scheduler"
	"github.com/aws/aws-sdk-go-v2/service/scheduler/types"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/execplan/execplan/internal/platform/store"
)

// Message is the payload of a wake-up, from either service.
type Message struct {
	Wake string `json:"wake"`
}

// Near is the longest delay that goes through the queue.
const Near = time.Minute

// Settings name the parts of a deployment that wake-ups use.
type Settings struct {
	// Group holds one schedule for each job, named by its ident. They invoke Target as Role.
	Group       string `json:"group"`
	Target      string `json:"target"`
	Role        string `json:"role"`
	DeadLetters string `json:"deadletters"`
	QueueURL    string `json:"queueurl"`
}

// Scheduler implements wake.Scheduler.
type Scheduler struct {
	Settings
	Schedules *scheduler.Client
	Queues    *sqs.Client
	// Store remembers which messages are on their way.
	Store store.Store
}

func payload(job string) *string {
	text, _ := json.Marshal(Message{job})
	return aws.String(string(text))
}

// Set implements wake.Scheduler.
func (s Scheduler) Set(ctx context.Context, job string, at time.Time) error {
	at = at.Add(time.Second - 1).Truncate(time.Second)
	if time.Until(at) <= Near {
		// A schedule that is left is only a spare hint, and the job's last wake-up clears it.
		return s.enqueue(ctx, job, at)
	}

	in := scheduler.CreateScheduleInput{
		Name: &job, GroupName: &s.Group,
		ScheduleExpression:         aws.String(at.UTC().Format("at(2006-01-02T15:04:05)")),
		ScheduleExpressionTimezone: aws.String("UTC"),
		FlexibleTimeWindow:         &types.FlexibleTimeWindow{Mode: types.FlexibleTimeWindowModeOff},
		ActionAfterCompletion:      types.ActionAfterCompletionDelete,
		Target: &types.Target{
			Arn: &s.Target, RoleArn: &s.Role, Input: payload(job),
			RetryPolicy:      &types.RetryPolicy{MaximumRetryAttempts: aws.Int32(10), MaximumEventAgeInSeconds: aws.Int32(3600)},
			DeadLetterConfig: &types.DeadLetterConfig{Arn: &s.DeadLetters},
		},
	}
	// Each call fails if a schedule comes or goes just before it, and then the other is the right one.
	var err error
	for range 3 {
		fresh := in
		if _, err = s.Schedules.CreateSchedule(ctx, &fresh); !errors.As(err, new(*types.ConflictException)) {
			return err
		}
		_, err = s.Schedules.UpdateSchedule(ctx, &scheduler.UpdateScheduleInput{
			Name: in.Name, GroupName: in.GroupName, ScheduleExpression: in.ScheduleExpression, ScheduleExpressionTimezone: in.ScheduleExpressionTimezone,
			FlexibleTimeWindow: in.FlexibleTimeWindow, ActionAfterCompletion: in.ActionAfterCompletion, Target: in.Target,
		})
		if !errors.As(err, new(*types.ResourceNotFoundException)) && !errors.As(err, new(*types.ConflictException)) {
			return err
		}
	}
	return err
}

// enqueue sends a message unless one for the same second is on its way. A message cannot
// be taken back, so without that check each extra look at a job would start a chain of its own.
func (s Scheduler) enqueue(ctx context.Context, job string, at time.Time) error {
	marks, err := s.Store.Get(ctx, store.Key{Partition: "wake/" + job, Sort: fmt.Sprint(at.Unix())})
	if err != nil || marks[0].Version > 0 && time.Now().Before(at) {
		return err
	}
	if err := s.After(ctx, job, time.Until(at)); err != nil {
		return err
	}
	marks[0].Expires = at
	if err := s.Store.Write(ctx, store.Put(marks[0])); !errors.Is(err, store.ErrConflict) {
		return err
	}
	return nil
}

// After sends one more wake-up, in at most 15 minutes, and leaves the job's own as it is.
func (s Scheduler) After(ctx context.Context, job string, delay time.Duration) error {
	_, err := s.Queues.SendMessage(ctx, &sqs.SendMessageInput{QueueUrl: &s.QueueURL, MessageBody: payload(job), DelaySeconds: int32(max(0, math.Ceil(delay.Seconds())))})
	return err
}

// Clear implements wake.Scheduler.
func (s Scheduler) Clear(ctx context.Context, job string) error {
	_, err := s.Schedules.DeleteSchedule(ctx, &scheduler.DeleteScheduleInput{Name: &job, GroupName: &s.Group})
	if errors.As(err, new(*types.ResourceNotFoundException)) {
		return nil
	}
	return err
}
