package eventbridge

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/execplan/execplan/internal/platform/store"
)

// SentPartitionPrefix and a job's ident together name the partition that records the messages sent for that job.
// Each message has a marker there: an empty item, whose sort key is the time of the wake-up in Unix seconds.
const SentPartitionPrefix = "wake/"

// sendOnce sends a delayed message, unless a message for the same job and the same second is still on its way.
//
// A message cannot be taken back, and each wake-up usually sets the next wake-up. So without this check, every extra
// reconcile of a job would start another chain of messages.
func (s Scheduler) sendOnce(ctx context.Context, job string, at time.Time) error {
	key := store.Key{Partition: SentPartitionPrefix + job, Sort: strconv.FormatInt(at.Unix(), 10)}
	items, err := s.Store.Get(ctx, key)
	if err != nil {
		return fmt.Errorf("check for a sent wake-up of job %s: %w", job, err)
	}
	marker := items[0]
	alreadySent := marker.Version > 0
	// Once its time has come, the earlier message may have been handled already, so the job needs a new message.
	stillOnItsWay := alreadySent && time.Now().Before(at)
	if stillOnItsWay {
		return nil
	}

	if err := s.sendMessage(ctx, job, time.Until(at)); err != nil {
		return err
	}

	marker.Expires = at
	err = s.Store.Write(ctx, store.Put(marker))
	// A conflict means that another caller has recorded a message for the same second.
	if err != nil && !errors.Is(err, store.ErrConflict) {
		return fmt.Errorf("record the sent wake-up of job %s: %w", job, err)
	}
	return nil
}

// SendExtra sends an extra wake-up, which arrives after delay. It does not replace the wake-up that Set gave the job.
// SQS allows a delay of at most 15 minutes.
func (s Scheduler) SendExtra(ctx context.Context, job string, delay time.Duration) error {
	return s.sendMessage(ctx, job, delay)
}

// sendMessage puts a wake-up on the SQS queue. The delay is rounded up to whole seconds, and a negative delay counts as zero.
func (s Scheduler) sendMessage(ctx context.Context, job string, delay time.Duration) error {
	_, err := s.Queues.SendMessage(ctx, &sqs.SendMessageInput{
		QueueUrl:     &s.QueueURL,
		MessageBody:  encodeMessage(job),
		DelaySeconds: int32(max(0, math.Ceil(delay.Seconds()))),
	})
	if err != nil {
		return fmt.Errorf("send a wake-up of job %s: %w", job, err)
	}
	return nil
}
