package workflow

import (
	"context"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/background"
)

// Restore fails each workflow that was running when a backup was made, before any planner uses its records. What it
// has done since is not known, so it is for its owner to say whether that may be done again. It returns how many there were.
func Restore(ctx context.Context, queue *background.Queue, made time.Time, retention time.Duration) (halted int, _ error) {
	shelf, now := shelfOn(queue), queue.Clock().UTC().Truncate(time.Millisecond)
	topics, err := queue.Tasks(ctx)
	if err != nil {
		return 0, err
	}
	for _, topic := range topics {
		r, err := shelf.Load(ctx, strings.TrimPrefix(topic, shelf.TaskName("")))
		if err != nil {
			return halted, err
		} else if r == nil || r.Gone || r.Body.Stopping || r.Body.Status.Ended() {
			continue
		}
		why := "the planner was restored from its backup of " + iso8601.Format(made) + "; resuming may repeat steps that were made after that"
		conclude(r, document.Failed, &fault.Issue{Text: why}, now, now.Add(retention))
		if err := shelf.Submit(ctx, r); err != nil {
			return halted, err
		}
		halted++
	}
	return halted, nil
}
