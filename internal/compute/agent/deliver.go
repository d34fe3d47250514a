package agent

import (
	"context"
	"time"

	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/agentmsg"
)

func (a *Agent) report(ctx context.Context, report agentmsg.Report) (orders agentmsg.Orders, err error) {
	err = a.persist(ctx, func() (err error) {
		orders, err = a.Planner.Report(ctx, a.Badge, report)
		return err
	})
	return orders, err
}

// ship reports the start, and then sends output as it comes until ctx ends. Each chunk
// lengthens the pause a little, so a short job feels live and a week's is not a million blobs.
func (a *Agent) ship(ctx context.Context, started agentmsg.Report) {
	if _, err := a.report(ctx, started); err != nil {
		return
	}
	for pause := 50 * time.Millisecond; ; pause = min(pause+2*time.Millisecond, 5*time.Second) {
		select {
		case <-a.output.grown:
		case <-ctx.Done():
		}
		if a.sendOutput(ctx) != nil || !sleepUntil(ctx, now().Add(pause)) {
			return
		}
	}
}

func (a *Agent) sendOutput(ctx context.Context) error {
	for {
		chunk, err := a.output.unsent(agentapi.MaxChunk)
		if err != nil || len(chunk) == 0 {
			return err
		}
		if err := a.persist(ctx, func() error { return a.Planner.AppendLog(ctx, a.Badge, a.output.sent, chunk) }); err != nil {
			return err
		}
		if a.output.sent += int64(len(chunk)); len(chunk) < agentapi.MaxChunk {
			return nil
		}
	}
}

// deliver sends the rest of the output before the outcome, so that a job that has ended has its whole log.
func (a *Agent) deliver(ctx context.Context) error {
	if err := a.sendOutput(ctx); ctx.Err() != nil {
		return err
	} else if err != nil {
		a.Log.Error("the end of the output was not delivered", "error", err)
	}
	_, err := a.report(ctx, a.journal.Report)
	return err
}
