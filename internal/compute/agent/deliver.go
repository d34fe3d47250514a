package agent

import (
	"context"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/agentmsg"
)

// The pause between two chunks of output grows with each chunk. So the log of a short job appears at once,
// and the log of a job that runs for a week does not become a million separately stored chunks.
const (
	firstOutputPause = 50 * time.Millisecond
	outputPauseStep  = 2 * time.Millisecond
	maxOutputPause   = 5 * time.Second
)

// streamOutput reports the start, and then sends the container's output as it comes, until ctx ends.
// It can give up silently after an error, because deliverOutcome sends whatever output is left.
func (a *Agent) streamOutput(ctx context.Context, startReport agentmsg.Report) {
	if _, err := a.report(ctx, startReport); err != nil {
		return
	}

	pause := firstOutputPause
	for {
		select {
		case <-a.output.written:
		case <-ctx.Done():
		}
		if err := a.sendOutput(ctx); err != nil {
			return
		}
		if !sleepFor(ctx, pause) {
			return
		}
		pause = min(pause+outputPauseStep, maxOutputPause)
	}
}

// sendOutput sends all the output that the planner does not have yet.
func (a *Agent) sendOutput(ctx context.Context) error {
	for {
		chunk, err := a.output.unsent(agentapi.MaxLogChunkBytes)
		if err != nil {
			return fmt.Errorf("read the container's output: %w", err)
		}
		if len(chunk) == 0 {
			return nil
		}

		err = a.callPlanner(ctx, func(ctx context.Context) error {
			return a.Planner.AppendLog(ctx, a.Credentials, a.output.sent, chunk)
		})
		if err != nil {
			return err
		}
		a.output.sent += int64(len(chunk))
		if len(chunk) < agentapi.MaxLogChunkBytes {
			return nil
		}
	}
}

// deliverOutcome sends the rest of the output, and then the final report.
// Because of this order, a job that has ended always has its whole log.
func (a *Agent) deliverOutcome(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, a.Timeout)
	defer cancel()

	err := a.sendOutput(ctx)
	if ctx.Err() != nil {
		return err
	}
	if err != nil {
		// The outcome is worth delivering even without the end of the log.
		a.Log.Error("the end of the output was not delivered", "error", err)
	}

	_, err = a.report(ctx, a.journal.Report)
	return err
}
