package eventbridge

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/scheduler"
	"github.com/aws/aws-sdk-go-v2/service/scheduler/types"
)

const (
	// oneTimeExpression is the time layout of the expression of a schedule that fires once.
	oneTimeExpression = "at(2006-01-02T15:04:05)"
	// A schedule whose target fails is retried within these limits, and then goes to the dead-letter queue.
	maxDeliveryRetries    = 10
	maxDeliveryAgeSeconds = 3600
	// maxPutTries is how many times putSchedule tries to create or update a schedule.
	maxPutTries = 3
)

// putSchedule creates the job's schedule, or updates it if it exists. No single call of the service does both.
// Another caller may create or delete the schedule between the two calls, and then both calls are tried again.
func (s Scheduler) putSchedule(ctx context.Context, job string, at time.Time) error {
	for try := 1; ; try++ {
		// The input is built for each try, because the SDK stores an idempotency token in it.
		// The service would treat a second call with the same token as a repeat of the first.
		input := s.createInput(job, at)
		_, err := s.Schedules.CreateSchedule(ctx, input)
		if isConflict(err) {
			_, err = s.Schedules.UpdateSchedule(ctx, updateInput(input))
			changedByAnotherCaller := isNotFound(err) || isConflict(err)
			if changedByAnotherCaller && try < maxPutTries {
				continue
			}
		}
		if err != nil {
			return fmt.Errorf("schedule a wake-up of job %s: %w", job, err)
		}
		return nil
	}
}

func (s Scheduler) createInput(job string, at time.Time) *scheduler.CreateScheduleInput {
	return &scheduler.CreateScheduleInput{
		Name:                       &job,
		GroupName:                  &s.Group,
		ScheduleExpression:         aws.String(at.UTC().Format(oneTimeExpression)),
		ScheduleExpressionTimezone: aws.String("UTC"),
		// A flexible window would let the service put off the wake-up on purpose.
		FlexibleTimeWindow:    &types.FlexibleTimeWindow{Mode: types.FlexibleTimeWindowModeOff},
		ActionAfterCompletion: types.ActionAfterCompletionDelete,
		Target: &types.Target{
			Arn:     &s.Target,
			RoleArn: &s.Role,
			Input:   encodeMessage(job),
			RetryPolicy: &types.RetryPolicy{
				MaximumRetryAttempts:     aws.Int32(maxDeliveryRetries),
				MaximumEventAgeInSeconds: aws.Int32(maxDeliveryAgeSeconds),
			},
			DeadLetterConfig: &types.DeadLetterConfig{Arn: &s.DeadLetters},
		},
	}
}

// updateInput returns the update that has the same effect as a creation.
func updateInput(create *scheduler.CreateScheduleInput) *scheduler.UpdateScheduleInput {
	return &scheduler.UpdateScheduleInput{
		Name:                       create.Name,
		GroupName:                  create.GroupName,
		ScheduleExpression:         create.ScheduleExpression,
		ScheduleExpressionTimezone: create.ScheduleExpressionTimezone,
		FlexibleTimeWindow:         create.FlexibleTimeWindow,
		ActionAfterCompletion:      create.ActionAfterCompletion,
		Target:                     create.Target,
	}
}

// Clear implements wake.Scheduler. It deletes the job's schedule. A wake-up that was sent as a delayed SQS message still arrives.
func (s Scheduler) Clear(ctx context.Context, job string) error {
	_, err := s.Schedules.DeleteSchedule(ctx, &scheduler.DeleteScheduleInput{Name: &job, GroupName: &s.Group})
	if err != nil && !isNotFound(err) {
		return fmt.Errorf("clear the wake-up of job %s: %w", job, err)
	}
	return nil
}

func isConflict(err error) bool {
	_, found := errors.AsType[*types.ConflictException](err)
	return found
}

func isNotFound(err error) bool {
	_, found := errors.AsType[*types.ResourceNotFoundException](err)
	return found
}
