package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
)

// print writes v as the output flag says, or has forPeople write it.
func (r *remote) print(cmd *cobra.Command, v any, forPeople func(io.Writer)) (err error) {
	var text []byte
	switch r.output.value {
	case "yaml":
		text, err = yamldoc.Marshal(v)
	case "json":
		text, err = json.MarshalIndent(v, "", "  ")
		text = append(text, '\n')
	default:
		var out bytes.Buffer
		forPeople(&out)
		text = out.Bytes()
	}
	if err == nil {
		_, err = cmd.OutOrStdout().Write(text)
	}
	return err
}

// printable keeps a name or a message on its line, and from driving the terminal.
func printable(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsControl(r) {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

func printableLines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = printable(line)
	}
	return strings.Join(lines, "\n")
}

func printTable(w io.Writer, rows [][]string) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i, cell := range row {
			row[i] = printable(cell)
		}
		fmt.Fprintln(table, strings.TrimRight(strings.Join(row, "\t"), "\t"))
	}
	_ = table.Flush() // w is a buffer or a terminal's error stream
}

func printWarnings(w io.Writer, warnings []fault.Issue) {
	for _, warning := range warnings {
		fmt.Fprintln(w, "warning:", printable(warning.String()))
	}
}

func printResponse(w io.Writer, response document.Response) {
	switch {
	case response.Result != document.Yes:
		fmt.Fprintln(w, "NO")
		for _, reason := range response.Reasons {
			fmt.Fprintln(w, " ", printable(on(reason.Platform)+reason.Issue().String()))
		}
		if len(response.Alternatives) > 0 {
			fmt.Fprintln(w, "It could run:")
		}
		for _, alternative := range response.Alternatives {
			fmt.Fprintln(w, "  -", printable(on(alternative.Platform)+alternative.Text))
		}
	case len(response.Offers) == 0:
		fmt.Fprintln(w, "YES, this planner runs that type. Give a spec to get offers.")
	default:
		fmt.Fprintln(w, "YES")
		printOffers(w, response.Offers)
	}
}

func on(platform string) string {
	if platform == "" {
		return ""
	}
	return "on " + platform + ": "
}

func printOffers(w io.Writer, offers []document.Offer) {
	rows := [][]string{{"OFFER", "START", "DURATION", "CORES", "MEMORY", "PRICE", "POOL"}}
	for _, o := range offers {
		size, when := computeOf(o.Sections), datetimeOf(o.Sections)
		rows = append(rows, []string{
			o.Ident, interval(when.Start), between(length(when.MinDuration.Std()), length(when.MaxDuration.Std())),
			between(number(size.MinCores), number(size.MaxCores)), between(number(size.MinMemory), number(size.MaxMemory)) + " GiB",
			price(o.Cost), where(o.Platform),
		})
	}
	printTable(w, rows)
	printTriggers(w, offers[0].Sections, " of the first")
	fmt.Fprintf(w, "Accept the first by %s with: execplan accept %s\n", offers[0].Expires.Local().Format("15:04:05 MST"), printable(offers[0].Href))
}

func printTriggers(w io.Writer, s document.Sections, whose string) {
	for _, t := range s.Triggers {
		fmt.Fprintln(w, printable("Trigger "+t.Name+whose+": "+t.Spec.Endpoint))
	}
}

func printJobs(w io.Writer, jobs []document.Job, owners bool) {
	if len(jobs) == 0 {
		fmt.Fprintln(w, "No jobs.")
		return
	}
	rows := [][]string{{"JOB", "STATUS", "START", "RAN", "EXIT", "NAME", "IMAGE"}}
	for _, j := range jobs {
		start := j.Started
		if start.IsZero() {
			start = datetimeOf(j.Sections).Start.Start
		}
		rows = append(rows, []string{j.Ident, string(j.Status), moment(start), ran(j), exitCode(j), fault.Clip(j.Name, 40), imageOf(j.Sections)})
	}
	if owners {
		rows[0] = append(rows[0], "OWNER")
		for i, j := range jobs {
			rows[i+1] = append(rows[i+1], j.Owner)
		}
	}
	printTable(w, rows)
}

func printJob(w io.Writer, j document.Job) {
	var rows [][]string
	row := func(label, value string) {
		if value != "" {
			rows = append(rows, []string{label, value})
		}
	}
	size, when := computeOf(j.Sections), datetimeOf(j.Sections)
	row("Job", j.Ident)
	row("Name", j.Name)
	row("Status", fmt.Sprintf("%s (%s)", j.Status, j.Step))
	if j.Reason != nil {
		row("Reason", j.Reason.Text)
	}
	row("Exit code", exitCode(j))
	row("Notebook", j.Notebook().Source)
	row("Open", j.Notebook().Endpoint)
	row("Image", imageOf(j.Sections))
	row("Booked", fmt.Sprintf("%s for up to %s on %s", sizeText(size), length(when.MaxDuration.Std()), where(j.Platform)))
	row("Start", interval(when.Start))
	row("Ran", ran(j))
	row("Cost", price(j.Cost))
	for _, s := range j.Resources.Storage {
		row("Storage", s.Name+": "+s.Where())
	}
	for _, d := range j.Deletions {
		row("Lifetime", deletionText(d))
	}
	if j.ResultCount > 0 {
		row("Results", counted(j.ResultCount, "file"))
	}
	for _, warning := range j.Warnings {
		row("Warning", warning)
	}
	for _, t := range j.Triggers {
		row("Trigger", t.Name+": "+t.Spec.Endpoint)
	}
	if !j.Triggered.IsZero() {
		row("Triggered", moment(j.Triggered))
	}
	for _, d := range j.Deliveries {
		row("Callout", deliveryText(d))
	}
	label := "History"
	for _, event := range j.History {
		row(label, fmt.Sprintf("%s  %-9s  %s", moment(event.Time), event.Status, event.Step))
		label = ""
	}
	printTable(w, rows)
}

// A planner of another make may leave out what ours always sends.

func computeOf(s document.Sections) document.ComputeSpec {
	if len(s.Resources.Compute) == 0 {
		return document.ComputeSpec{}
	}
	return s.Resources.Compute[0].Spec
}

func datetimeOf(s document.Sections) document.Datetime {
	if len(s.Datetime) == 0 {
		return document.Datetime{}
	}
	return s.Datetime[0]
}

func imageOf(s document.Sections) string {
	if s.Executable.Spec == nil {
		return ""
	}
	return s.Executable.Spec.Reference()
}
