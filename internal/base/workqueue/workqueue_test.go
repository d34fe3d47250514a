package workqueue_test

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/execplan/execplan/internal/base/workqueue"
	"github.com/execplan/execplan/internal/testkit"
)

func queueOf(keys ...string) *workqueue.Queue {
	queue := workqueue.New()
	for _, key := range keys {
		queue.Add(key)
	}
	return queue
}

// run runs a queue for a minute, with work that takes a second. It returns when each piece of work began, sorted.
func run(t *testing.T, queue *workqueue.Queue, maxWorkers int) []string {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()

	var mutex sync.Mutex
	var starts []string
	begin := time.Now()
	queue.Run(ctx, maxWorkers, func(_ context.Context, key string) {
		mutex.Lock()
		starts = append(starts, fmt.Sprintf("%s at %v", key, time.Since(begin)))
		mutex.Unlock()
		time.Sleep(time.Second)
	})
	slices.Sort(starts)
	return starts
}

func TestKeysAreWorkedOnInOrderAndRepeatsMerge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		starts := run(t, queueOf("b", "a", "b", "c", "a"), 1)
		testkit.Equal(t, "the starts", starts, []string{"a at 1s", "b at 0s", "c at 2s"})
	})
}

func TestTheNumberOfWorkersIsLimitedUnlessItIsNegative(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		testkit.Equal(t, "the starts with two workers", run(t, queueOf("a", "b", "c"), 2), []string{"a at 0s", "b at 0s", "c at 1s"})
		testkit.Equal(t, "the starts with no limit", run(t, queueOf("a", "b", "c"), -1), []string{"a at 0s", "b at 0s", "c at 0s"})
	})
}

func TestAKeyThatIsAddedDuringItsWorkIsWorkedOnOnceMoreAfterwards(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		queue := queueOf("a")
		for _, delay := range []time.Duration{200 * time.Millisecond, 400 * time.Millisecond, 10 * time.Second} {
			time.AfterFunc(delay, func() { queue.Add("a") })
		}
		testkit.Equal(t, "the starts", run(t, queue, -1), []string{"a at 0s", "a at 10s", "a at 1s"})
	})
}

func TestRunWaitsForWorkInProgressAndTakesNoMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		queue := queueOf("a")
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()

		var finished []string
		queue.Run(ctx, -1, func(_ context.Context, key string) {
			cancel()
			queue.Add("b")
			time.Sleep(time.Second)
			finished = append(finished, key)
		})
		testkit.Equal(t, "the finished work", finished, []string{"a"})
	})
}
