package cli

import (
	"fmt"
	"io"

	"github.com/execplan/execplan/internal/model/document"
)

// progress tells a person how a job is getting on.
type progress struct {
	w io.Writer
}

func (p progress) line(format string, args ...any) {
	fmt.Fprintln(p.w, printable(fmt.Sprintf(format, args...)))
}

func (p progress) booked(o document.Offer) {
	p.line("Job %s: %s for up to %s, at most %s %s", o.Ident, sizeText(computeOf(o.Sections)),
		length(datetimeOf(o.Sections).MaxDuration.Std()), money(o.Cost.Max), o.Cost.Currency)
	p.line("Waiting: it starts %s", startsWhen(o.Sections))
	printTriggers(p.w, o.Sections, "")
}

// teller returns a function that tells each step of a job once, also those that passed between two looks.
func (p progress) teller() func(document.Job) {
	told := 0
	return func(j document.Job) {
		for _, event := range j.History[min(told, len(j.History)):] {
			switch event.Step {
			case document.StepPulling:
				p.line("Pulling %s", imageOf(j.Sections))
			case document.StepStaging:
				p.line("Staging the inputs in")
			case document.StepSaving:
				p.line("Saving the outputs")
			case document.StepOpening:
				p.line("Starting JupyterLab")
			case document.StepRunning:
				p.line("Running")
			}
		}
		told = len(j.History)
	}
}

func (p progress) outage(err error) { p.line("Trying again, because %v", err) }

func (p progress) ended(j document.Job) {
	text := string(j.Status)
	if !j.Started.IsZero() {
		text += " after " + ran(j) + ", for " + price(j.Cost)
	}
	if j.Reason != nil {
		text += ": " + j.Reason.Text
	}
	p.line("%s", text)
}
