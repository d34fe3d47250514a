package jobcmd

import (
	"fmt"
	"io"
	"time"

	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
)

// maxNameLength is the length to which the list of jobs cuts a job's name.
const maxNameLength = 40

// writeResponse writes a planner's answer to a request: the offers, or why there are none.
func writeResponse(w io.Writer, response document.Response) {
	switch {
	case response.Result != document.Yes:
		writeRefusal(w, response)
	// A request that gives the type of its executable, and no spec, only asks whether the planner runs that type.
	case len(response.Offers) == 0:
		fmt.Fprintln(w, "YES, this planner runs that type. Give a spec to get offers.")
	default:
		fmt.Fprintln(w, "YES")
		writeOffers(w, response.Offers)
	}
}

func writeRefusal(w io.Writer, response document.Response) {
	fmt.Fprintln(w, "NO")
	for _, reason := range response.Reasons {
		text := withPlatform(reason.Platform, reason.Issue().String())
		fmt.Fprintf(w, "  %s\n", output.Escape(text))
	}

	if len(response.Alternatives) > 0 {
		fmt.Fprintln(w, "It could run:")
	}
	for _, alternative := range response.Alternatives {
		text := withPlatform(alternative.Platform, alternative.Text)
		fmt.Fprintf(w, "  - %s\n", output.Escape(text))
	}
}

// withPlatform puts the name of a platform, if there is one, in front of a text that is about that platform.
func withPlatform(platform, text string) string {
	if platform == "" {
		return text
	}
	return "on " + platform + ": " + text
}

// writeOffers writes one or more offers, and says how to accept the first.
func writeOffers(w io.Writer, offers []document.Offer) {
	table := output.Table{Header: []string{"OFFER", "START", "DURATION", "CORES", "MEMORY", "PRICE", "POOL"}}
	for _, offer := range offers {
		compute := computeOf(offer.Sections)
		schedule := scheduleOf(offer.Sections)
		table.Add(
			offer.Ident,
			output.Interval(schedule.Start),
			output.Range(output.Duration(schedule.MinDuration.Std()), output.Duration(schedule.MaxDuration.Std())),
			output.Range(output.Number(compute.MinCores), output.Number(compute.MaxCores)),
			output.Range(output.Number(compute.MinMemory), output.Number(compute.MaxMemory))+" GiB",
			output.Cost(offer.Cost),
			describePlatform(offer.Platform),
		)
	}
	table.Write(w)

	first := offers[0]
	writeTriggers(w, first.Sections, " of the first")
	expires := first.Expires.Local().Format("15:04:05 MST")
	fmt.Fprintf(w, "Accept the first by %s with: execplan accept %s\n", expires, output.Escape(first.Href))
}

// writeTriggers writes the URL of each trigger. Another service calls that URL to start or to cancel the job.
// The suffix follows the trigger's name, and may say which offer the trigger belongs to.
func writeTriggers(w io.Writer, sections document.Sections, suffix string) {
	for _, trigger := range sections.Triggers {
		line := fmt.Sprintf("Trigger %s%s: %s", trigger.Name, suffix, trigger.Spec.Endpoint)
		fmt.Fprintln(w, output.Escape(line))
	}
}

func writeJobList(w io.Writer, jobs []document.Job, showOwners bool, now time.Time) {
	table := output.Table{Header: []string{"JOB", "STATUS", "START", "RAN", "EXIT", "NAME", "IMAGE"}, IfEmpty: "No jobs."}
	if showOwners {
		table.Header = append(table.Header, "OWNER")
	}

	for _, job := range jobs {
		start := job.Started
		if start.IsZero() {
			// The job has not started, so the list shows the earliest time in its booked range of starts.
			start = scheduleOf(job.Sections).Start.Start
		}
		row := []string{
			job.Ident,
			string(job.Status),
			output.Time(start),
			describeRunTime(job, now),
			describeExitCode(job),
			fault.Truncate(job.Name, maxNameLength),
			imageOf(job.Sections),
		}
		if showOwners {
			row = append(row, job.Owner)
		}
		table.Add(row...)
	}
	table.Write(w)
}

func writeJob(w io.Writer, job document.Job, now time.Time) {
	var table output.Table
	table.AddIfSet("Job", job.Ident)
	table.AddIfSet("Name", job.Name)
	table.Add("Status", fmt.Sprintf("%s (%s)", job.Status, job.Step))
	if job.Reason != nil {
		table.AddIfSet("Reason", job.Reason.Text)
	}
	table.AddIfSet("Exit code", describeExitCode(job))
	table.AddIfSet("Notebook", job.Notebook().Source)
	table.AddIfSet("Open", job.Notebook().Endpoint)
	table.AddIfSet("Image", imageOf(job.Sections))
	table.Add("Booked", describeBooking(job.Sections)+" on "+describePlatform(job.Platform))
	table.Add("Start", output.Interval(scheduleOf(job.Sections).Start))
	table.AddIfSet("Ran", describeRunTime(job, now))
	table.Add("Cost", output.Cost(job.Cost))

	addStorageRows(&table, job)
	for _, warning := range job.Warnings {
		table.AddIfSet("Warning", warning)
	}
	addTriggerAndCalloutRows(&table, job)

	label := "History"
	for _, event := range job.History {
		table.Add(label, fmt.Sprintf("%s  %-9s  %s", output.Time(event.Time), event.Status, event.Step))
		label = "" // Only the first event has the label.
	}
	table.Write(w)
}

func addStorageRows(table *output.Table, job document.Job) {
	for _, storage := range job.Resources.Storage {
		table.Add("Storage", storage.Name+": "+storage.DescribeLocation())
	}
	for _, deletion := range job.Deletions {
		table.Add("Lifetime", describeDeletion(deletion))
	}
	if job.ResultCount > 0 {
		table.Add("Results", output.Count(job.ResultCount, "file"))
	}
}

func addTriggerAndCalloutRows(table *output.Table, job document.Job) {
	for _, trigger := range job.Triggers {
		table.Add("Trigger", trigger.Name+": "+trigger.Spec.Endpoint)
	}
	if !job.Triggered.IsZero() {
		table.Add("Triggered", output.Time(job.Triggered))
	}
	for _, delivery := range job.Deliveries {
		table.Add("Callout", describeDelivery(delivery))
	}
}
