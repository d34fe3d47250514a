package agent

import (
	"cmp"
	"context"
	"errors"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// makeManaged makes the managed locations that the planner did not make on accepting. The planner is told
// first, so that whatever comes of this agent they are deleted in the end.
func (a *Agent) makeManaged(ctx context.Context, mounts []agentmsg.Mount) *document.Reason {
	for _, m := range mounts {
		if !m.Managed() {
			continue
		}
		if err := a.make(ctx, m); err != nil && ctx.Err() == nil {
			return document.StageIn.Because("the managed storage %s could not be made at %s: %s", m.Name, m.Where(), fault.Clip(err.Error(), 1000))
		}
	}
	return nil
}

func (a *Agent) make(ctx context.Context, m agentmsg.Mount) error {
	skipped := false
	location, err := a.Open(a.Badge, m.Unlocked(), func(_, _ string) { skipped = true })
	if err != nil {
		return err
	}
	mover, missing := moverFor(m), 0
	if files, err := mover.List(ctx, location); len(files) > 0 || skipped {
		return transfer.ErrNotEmpty
	} else if err != nil && !errors.Is(err, transfer.ErrMissing) {
		return err
	}
	if err := mover.Retry(ctx, func(ctx context.Context) (err error) { missing, err = location.Reach(ctx); return err }); err != nil {
		return err
	}
	if orders, err := a.report(ctx, agentmsg.Report{Making: map[string]int{m.Name: missing}}); err != nil || orders.Stop {
		return cmp.Or(err, errDismissed)
	}
	return mover.Retry(ctx, location.(transfer.Sink).Create)
}
