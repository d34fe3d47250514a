package jobcmd

import (
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

func TestTheExitCodeOfRun(t *testing.T) {
	timeLimit := &document.Reason{Code: document.TimeLimit}
	cases := map[string]struct {
		job  document.Job
		want int
	}{
		"success":               {document.Job{Status: document.Completed, ExitCode: new(0)}, 0},
		"the container's code":  {document.Job{Status: document.Failed, ExitCode: new(3)}, 3},
		"the time limit":        {document.Job{Status: document.Failed, ExitCode: new(137), Reason: timeLimit}, 124},
		"never started":         {document.Job{Status: document.Failed}, 125},
		"outputs were not kept": {document.Job{Status: document.Failed, ExitCode: new(0)}, 125},
	}
	for name, c := range cases {
		testkit.Equal(t, name, exitCodeOf(c.job), c.want)
	}
}

func TestARunTimeIsNoMoreExactThanIsUseful(t *testing.T) {
	start := time.Date(2027, 1, 4, 12, 0, 0, 0, time.UTC)
	now := start.Add(90*time.Second + 400*time.Millisecond)
	cases := map[string]document.Job{
		"":      {},
		"1m30s": {Started: start},
		"12ms":  {Started: start, Ended: start.Add(12345 * time.Microsecond)},
		"12.3s": {Started: start, Ended: start.Add(12345 * time.Millisecond)},
	}
	for want, job := range cases {
		testkit.Equal(t, "the run time", describeRunTime(job, now), want)
	}
}

func TestAPlatformSaysHowItIsReached(t *testing.T) {
	cases := map[string]document.Platform{
		"main":                            {Name: "lab", Pool: "main"},
		"gpu (g5.xlarge)":                 {Pool: "gpu", Shape: "g5.xlarge"},
		"main of lab, at hub > north":     {Name: "lab", Pool: "main", Via: []string{"hub", "north"}},
		"main of lab, at https://lab.org": {Name: "lab", Pool: "main", Via: []string{"hub"}, URL: "https://lab.org"},
	}
	for want, platform := range cases {
		testkit.Equal(t, "the platform", describePlatform(platform), want)
	}
}

func TestAJobWithItsSectionsLeftOutCanBeShown(t *testing.T) {
	var text strings.Builder
	writeJob(&text, document.Job{Ident: "abc", Status: document.Pending}, time.Time{})
	if !strings.HasPrefix(text.String(), "Job     abc\nStatus  PENDING") {
		t.Errorf("got %q", text.String())
	}
}

func TestTheFolderForResultsIsNamedAfterAnIdentOfAnyLength(t *testing.T) {
	testkit.Equal(t, "a long ident", resultsDirName(document.Job{Ident: "0123456789"}), "results-01234567")
	testkit.Equal(t, "a short ident", resultsDirName(document.Job{Ident: "42"}), "results-42")
}

func TestEachStepIsReportedOnce(t *testing.T) {
	var text strings.Builder
	messages := output.Messages{Writer: &text}
	reporter := &stepReporter{progress: messages, alerts: messages}
	history := []document.Event{
		{Step: document.StepWaiting}, {Step: document.StepStaging}, {Step: document.StepRunning}, {Step: document.StepSaving},
	}

	reporter.report(document.Job{History: history[:2]})
	reporter.report(document.Job{History: history})
	reporter.report(document.Job{History: history})
	testkit.Equal(t, "the progress", text.String(), "Staging the inputs in\nRunning\nSaving the outputs\n")
}
