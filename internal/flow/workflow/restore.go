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

// Restore fails each workflow that was running when a backup was made, and returns how many there were.
// It leaves alone a workflow that was being cancelled. Call it before any planner uses the restored records.
//
// Nobody knows which steps such a workflow did after the backup. So its owner must decide, by resuming it, whether
// those steps may be done again.
func Restore(ctx context.Context, queue *background.Queue, backupMade time.Time, retention time.Duration) (failed int, err error) {
	workflows := newCollection(queue)
	reason := "the planner was restored from its backup of " + iso8601.Format(backupMade) +
		"; resuming may repeat steps that were made after that"
	end := newEnding(document.Failed, &fault.Issue{Text: reason}, queue.Clock(), retention)

	tasks, err := queue.Tasks(ctx)
	if err != nil {
		return 0, err
	}
	taskPrefix := workflows.TaskName("")
	for _, task := range tasks {
		ident, isWorkflow := strings.CutPrefix(task, taskPrefix)
		if !isWorkflow {
			continue
		}
		workflow, err := workflows.Load(ctx, ident)
		if err != nil {
			return failed, err
		}
		if workflow == nil || workflow.Deleted || workflow.Body.Stopping || workflow.Body.Status.Ended() {
			continue
		}

		markEnded(workflow, end)
		if err := workflows.SaveAndEnqueue(ctx, workflow); err != nil {
			return failed, err
		}
		failed++
	}
	return failed, nil
}
