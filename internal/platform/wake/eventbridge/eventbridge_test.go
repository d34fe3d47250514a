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

func mustOpen(t *testing.T) (eventbridge.Scheduler, *emulator.Front) {
	front, client := emulatortest.Front(t, emulatortest.MiniStack(t), nil)
	marks := testkit.Must(bolt.Open(filepath.Join(t.TempDir(), "db")))
	t.Cleanup(func() { testkit.Check(t, marks.Close()) })
	s := eventbridge.Scheduler{Schedules: awsscheduler.NewFromConfig(client), Queues: sqs.NewFromConfig(client), Store: marks}
	queue := testkit.Must(s.Queues.CreateQueue(t.Context(), &sqs.CreateQueueInput{QueueName: aws.String("wake")}))
	s.Settings = eventbridge.Settings{
		Group: "default", Target: standin.ARN("sqs", "wake"), Role: "arn:aws:iam::000000000000:role/r", DeadLetters: standin.ARN("sqs", "dead"), QueueURL: *queue.QueueUrl,
	}
	return s, front
}

func TestConformanceOnMiniStack(t *testing.T) {
	waketest.Run(t, 2*time.Second, func(t *testing.T, fire func(string)) wake.Scheduler {
		s, _ := mustOpen(t)
		ctx, stop := context.WithCancel(t.Context())
		var receiving sync.WaitGroup
		t.Cleanup(func() { stop(); receiving.Wait() })
		receiving.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
				out, err := s.Queues.ReceiveMessage(ctx, &sqs.ReceiveMessageInput{QueueUrl: &s.QueueURL, VisibilityTimeout: 600})
				var message eventbridge.Message
				if err == nil && len(out.Messages) > 0 && json.Unmarshal([]byte(*out.Messages[0].Body), &message) == nil {
					fire(message.Wake)
				}
			}
		})
		return s
	})
}

func TestAFarWakeUpIsOneScheduleThatDeletesItself(t *testing.T) {
	s, _ := mustOpen(t)
	get := func() (*awsscheduler.GetScheduleOutput, error) {
		return s.Schedules.GetSchedule(t.Context(), &awsscheduler.GetScheduleInput{Name: aws.String("job"), GroupName: &s.Group})
	}
	tokyo := time.FixedZone("", 9*3600)
	for _, at := range []time.Time{time.Now().Add(time.Hour), time.Date(2100, 1, 5, 9, 0, 0, 1, tokyo)} {
		testkit.Check(t, s.Set(t.Context(), "job", at))
	}
	got := testkit.Must(get())
	if *got.ScheduleExpression != "at(2100-01-05T00:00:01)" || *got.ScheduleExpressionTimezone != "UTC" ||
		got.ActionAfterCompletion != types.ActionAfterCompletionDelete || *got.Target.Input != `{"wake":"job"}` {
		t.Errorf("got %s in %s, then %s, with %s", *got.ScheduleExpression, *got.ScheduleExpressionTimezone, got.ActionAfterCompletion, *got.Target.Input)
	}
	testkit.Check(t, s.Clear(t.Context(), "job"))
	if _, err := get(); !errors.As(err, new(*types.ResourceNotFoundException)) {
		t.Errorf("got %v, want the schedule gone", err)
	}
}

func TestANearWakeUpThatIsSetAgainIsOneMessage(t *testing.T) {
	s, front := mustOpen(t)
	at, sent := time.Now().Add(50*time.Second), 0
	for range 5 {
		testkit.Check(t, s.Set(t.Context(), "job", at))
	}
	for _, call := range front.Calls() {
		if call.Operation == "SendMessage" {
			sent++
		}
	}
	if sent != 1 {
		t.Errorf("got %d messages", sent)
	}
}
