package eventbridge_test

import (
	"context"
	"encoding/json"
	"errors"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awsscheduler "github.com/aws/aws-sdk-go-v2/service/scheduler"
	"github.com/aws/aws-sdk-go-v2/service/scheduler/types"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/execplan/execplan/internal/platform/store/bolt"
	"github.com/execplan/execplan/internal/platform/wake"
	"github.com/execplan/execplan/internal/platform/wake/eventbridge"
	"github.com/execplan/execplan/internal/platform/wake/waketest"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/localstack/emulator"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
	"github.com/execplan/execplan/localstack/standin"
)

// mustOpen returns a scheduler on a new MiniStack, and the proxy that records its calls.
func mustOpen(t *testing.T) (eventbridge.Scheduler, *emulator.Proxy) {
	front, config := emulatortest.Proxy(t, emulatortest.MiniStack(t), nil)
	db := testkit.Must(bolt.Open(filepath.Join(t.TempDir(), "db")))
	t.Cleanup(func() { testkit.Check(t, db.Close()) })

	queues := sqs.NewFromConfig(config)
	queue := testkit.Must(queues.CreateQueue(t.Context(), &sqs.CreateQueueInput{QueueName: aws.String("wake")}))
	scheduler := eventbridge.Scheduler{
		Settings: eventbridge.Settings{
			Group:       "default",
			Target:      standin.ARN("sqs", "wake"),
			Role:        "arn:aws:iam::000000000000:role/r",
			DeadLetters: standin.ARN("sqs", "dead"),
			QueueURL:    *queue.QueueUrl,
		},
		Schedules: awsscheduler.NewFromConfig(config),
		Queues:    queues,
		Store:     db,
	}
	return scheduler, front
}

// receiveOne calls fire for the next wake-up on the queue, if there is one.
func receiveOne(ctx context.Context, scheduler eventbridge.Scheduler, fire func(job string)) {
	input := &sqs.ReceiveMessageInput{QueueUrl: &scheduler.QueueURL, VisibilityTimeout: 600}
	output, err := scheduler.Queues.ReceiveMessage(ctx, input)
	if err != nil {
		return // The caller polls again, unless the test has ended.
	}
	for _, received := range output.Messages {
		var message eventbridge.Message
		if err := json.Unmarshal([]byte(*received.Body), &message); err == nil {
			fire(message.Wake)
		}
	}
}

func TestConformanceOnMiniStack(t *testing.T) {
	testkit.Outside(t)
	waketest.Run(t, 2*time.Second, func(t *testing.T, fire func(string)) wake.Scheduler {
		scheduler, _ := mustOpen(t)
		ctx, stop := context.WithCancel(t.Context())
		var receiving sync.WaitGroup
		receiving.Go(func() {
			for ctx.Err() == nil {
				receiveOne(ctx, scheduler, fire)
				time.Sleep(20 * time.Millisecond)
			}
		})
		t.Cleanup(func() {
			stop()
			receiving.Wait()
		})
		return scheduler
	})
}

func TestAFarWakeUpIsOneScheduleThatDeletesItself(t *testing.T) {
	testkit.Outside(t)
	scheduler, _ := mustOpen(t)
	tokyo := time.FixedZone("", 9*3600)
	testkit.Check(t, scheduler.Set(t.Context(), "job", time.Now().Add(time.Hour)))
	testkit.Check(t, scheduler.Set(t.Context(), "job", time.Date(2100, 1, 5, 9, 0, 0, 1, tokyo)))

	input := &awsscheduler.GetScheduleInput{Name: aws.String("job"), GroupName: &scheduler.Group}
	schedule := testkit.Must(scheduler.Schedules.GetSchedule(t.Context(), input))
	testkit.Equal(t, "the expression", *schedule.ScheduleExpression, "at(2100-01-05T00:00:01)")
	testkit.Equal(t, "the time zone", *schedule.ScheduleExpressionTimezone, "UTC")
	testkit.Equal(t, "the action after completion", schedule.ActionAfterCompletion, types.ActionAfterCompletionDelete)
	testkit.Equal(t, "the payload", *schedule.Target.Input, `{"wake":"job"}`)

	testkit.Check(t, scheduler.Clear(t.Context(), "job"))
	_, err := scheduler.Schedules.GetSchedule(t.Context(), input)
	if _, isGone := errors.AsType[*types.ResourceNotFoundException](err); !isGone {
		t.Errorf("got %v, want the schedule gone", err)
	}
}

func TestANearWakeUpThatIsSetAgainIsOneMessage(t *testing.T) {
	testkit.Outside(t)
	scheduler, front := mustOpen(t)
	at := time.Now().Add(50 * time.Second)
	for range 5 {
		testkit.Check(t, scheduler.Set(t.Context(), "job", at))
	}

	sent := 0
	for _, call := range front.Calls() {
		if call.Operation == "SendMessage" {
			sent++
		}
	}
	testkit.Equal(t, "the number of messages", sent, 1)
}
