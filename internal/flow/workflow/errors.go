package workflow

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/flow/workflow/language"
)

// maxErrorBytes limits the text of a step's stored error.
const maxErrorBytes = 1000

// errHalted is returned for a step that does not begin, because another step has failed or the workflow is cancelled.
var errHalted = errors.New("the workflow has halted")

// stepError is the failure of a step, and so of the workflow.
// It has its own type so that the handler can tell it from a failure of the planner, after which the handler is called again.
type stepError struct {
	issue fault.Issue
}

func (e *stepError) Error() string {
	return e.issue.String()
}

func isStepError(err error) bool {
	_, ok := errors.AsType[*stepError](err)
	return ok
}

// waitError is not a failure. It says that a step has nothing to do until a certain time.
//
// It is an error so that it unwinds the activities around the step, which are nested calls.
// The handler turns it into background.AgainAt, so a waitError never leaves this package.
type waitError struct {
	until time.Time
}

func (e *waitError) Error() string {
	return "it is waiting until " + e.until.Format(time.RFC3339)
}

func waitUntil(until time.Time) error {
	return &waitError{until: until}
}

// asWait reports whether an error is a waitError, and returns its time.
func asWait(err error) (until time.Time, ok bool) {
	wait, ok := errors.AsType[*waitError](err)
	if !ok {
		return time.Time{}, false
	}
	return wait.until, true
}

func isWait(err error) bool {
	_, ok := asWait(err)
	return ok
}

// finalErrorf returns an error that fails a step at once, because trying again cannot help. The user sees the error's text.
func finalErrorf(format string, args ...any) error {
	return retry.Final(fmt.Errorf(format, args...))
}

// issueOf describes an activity's error for the user. The issue has the line that the error names, or else the activity's line.
func issueOf(activity *language.Activity, err error) fault.Issue {
	issue := fault.Issue{Path: titleOf(activity), Line: activity.Line, Text: fault.Truncate(err.Error(), maxErrorBytes)}

	refusal, isFault := err.(*fault.Error) //nolint:errorlint // A wrapped fault's lines are in another document, such as a tool.
	if isFault && len(refusal.Issues) == 1 && refusal.Issues[0].Path == "" {
		issue.Line = cmp.Or(refusal.Issues[0].Line, activity.Line)
		issue.Text = refusal.Issues[0].Text
	}
	return issue
}
