package client

import (
	"context"
	"errors"
	"time"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
)

// outagePatience is how long a planner may be away, as for a restart.
const outagePatience = 2 * time.Minute

// despiteOutages calls step until it is done. onOutage, if set, is told when the planner stops answering.
func despiteOutages(ctx context.Context, onOutage func(error), step func() (done bool, _ error)) error {
	for away := (time.Time{}); ; {
		done, err := step()
		switch {
		case err == nil && !done:
			away = time.Time{}
			continue
		case done, ctx.Err() != nil, !errors.As(err, new(*UnreachableError)), !away.IsZero() && time.Since(away) > outagePatience:
			return err
		case away.IsZero():
			if away = time.Now(); onOutage != nil {
				onOutage(err)
			}
		}
		if retry.Sleep(ctx, slowestPoll/4) != nil {
			return err
		}
	}
}

// AcceptSurely accepts an offer, and asks again if the reply is lost. A call is never cut short by ctx, which
// only ends the asking again: the job might exist, and nobody would know. After an UnreachableError it still may.
func (c *Client) AcceptSurely(ctx context.Context, ident string, onOutage func(error)) (offer document.Offer, _ error) {
	err := despiteOutages(ctx, onOutage, func() (_ bool, err error) {
		offer, err = c.Accept(context.WithoutCancel(ctx), ident)
		return err == nil, err
	})
	return offer, err
}
