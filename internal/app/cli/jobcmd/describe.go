package jobcmd

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// describeStart completes the sentence "The job starts ...".
func describeStart(sections document.Sections, now time.Time) string {
	window := scheduleOf(sections).Start
	if sections.HasStartTrigger() {
		return "when it is triggered, from " + output.Time(window.Start) + " to " + output.Time(window.End)
	}

	wait := window.Start.Sub(now)
	if wait < time.Second {
		return "now"
	}
	return "at " + output.Time(window.Start) + ", in " + output.Duration(wait.Round(time.Second))
}

// describeBooking returns the size of a job and its time limit, joined by "for up to".
func describeBooking(sections document.Sections) string {
	compute := computeOf(sections)
	size := catalogue.Size{Cores: compute.MaxCores, Memory: compute.MaxMemory}
	timeLimit := scheduleOf(sections).MaxDuration.Std()
	return size.String() + " for up to " + output.Duration(timeLimit)
}

// describeRunTime returns how long a job ran, or has run so far. It is empty for a job that has not started.
func describeRunTime(job document.Job, now time.Time) string {
	if job.Started.IsZero() {
		return ""
	}
	if job.Ended.IsZero() {
		return output.Duration(now.Sub(job.Started).Round(time.Second))
	}

	runTime := job.Ended.Sub(job.Started)
	if runTime < time.Second {
		return output.Duration(runTime.Round(time.Millisecond))
	}
	return output.Duration(runTime.Round(time.Second / 10))
}

func describeExitCode(job document.Job) string {
	if job.ExitCode == nil {
		return ""
	}
	return strconv.Itoa(*job.ExitCode)
}

// describeEnd returns one line about a job that has ended: its status, its run time and cost, and the reason.
func describeEnd(job document.Job, now time.Time) string {
	text := string(job.Status)
	if !job.Started.IsZero() {
		text += " after " + describeRunTime(job, now) + ", for " + output.Cost(job.Cost)
	}
	if job.Reason != nil {
		text += ": " + job.Reason.Text
	}
	return text
}

// describePlatform returns the pool and its shape, which is the name of the machine's size in a pool that has fixed sizes.
// For the pool of another planner, it adds that planner's name, and its URL or else the chain of planners that passed the offer on.
func describePlatform(platform document.Platform) string {
	text := platform.Pool
	if platform.Shape != "" {
		text += " (" + platform.Shape + ")"
	}
	if platform.URL != "" || len(platform.Via) > 0 {
		route := cmp.Or(platform.URL, strings.Join(platform.Via, " > "))
		text += " of " + platform.Name + ", at " + route
	}
	return text
}

// describeDelivery says how the sending of one callout has gone. A callout is a message that tells of a change in a job's status.
func describeDelivery(delivery document.Delivery) string {
	text := fmt.Sprintf("%s for %s: %s", delivery.Callout, delivery.Status, delivery.State)
	if delivery.Error != "" {
		text += fmt.Sprintf(" (try %d; last error: %s)", delivery.Attempts, delivery.Error)
	}
	return text
}

// describeDeletion says whether, or when, the planner deletes one of a job's storage resources.
func describeDeletion(deletion document.Deletion) string {
	switch {
	case deletion.State == document.DeletionDone:
		return deletion.Storage + " has been deleted"
	case deletion.Error != "":
		return fmt.Sprintf("%s could not be deleted (%s): %s", deletion.Storage, deletion.State, deletion.Error)
	case deletion.Due.IsZero():
		return deletion.Storage + " is deleted after its lifetime"
	default:
		return deletion.Storage + " is kept until " + output.Time(deletion.Due)
	}
}

// The next three functions read parts of an offer or a job that this planner always sends.
// Another implementation of the standard may leave those parts out, and the functions then return the zero value.

func computeOf(sections document.Sections) document.ComputeSpec {
	return sections.Resources.MainCompute().Spec
}

func scheduleOf(sections document.Sections) document.Datetime {
	if len(sections.Datetime) == 0 {
		return document.Datetime{}
	}
	return sections.Datetime[0]
}

func imageOf(sections document.Sections) string {
	if sections.Executable.Spec == nil {
		return ""
	}
	return sections.Executable.Spec.Reference()
}
