package transfer

import (
	"context"
	"errors"
	"fmt"

	"github.com/execplan/execplan/internal/base/retry"
)

// MaxOverruns is how many overruns a piece of work may have before it is given up.
//
// An overrun is a try that runs out of time, as a call of a Lambda function can, and leaves nothing for the next try to
// continue from. Without a limit, such work would start again for ever.
const MaxOverruns = 3

// ErrTooManyOverruns is the error of work that has reached MaxOverruns.
var ErrTooManyOverruns = retry.Final(fmt.Errorf(
	"it has been begun %d times, and has never fitted the time of one function call; "+
		"send smaller files, or use a VOSpace that takes them in parts", MaxOverruns))

// DeadlinePassed reports whether a context has ended because its deadline passed, rather than because it was cancelled.
func DeadlinePassed(ctx context.Context) bool {
	return errors.Is(ctx.Err(), context.DeadlineExceeded)
}
