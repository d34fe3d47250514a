package workflow

import (
	"cmp"
	"encoding/json"
	"errors"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/flow/jobstep"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/model/document"
)

// resultsPath is the folder, in a job's container, where the job leaves its answer.
const resultsPath = "/results"

// runInlineJob runs a job whose request is written in the workflow itself.
func (a attempt) runInlineJob(template *language.Template) (any, error) {
	return a.runJob(func() (document.Request, error) {
		return a.buildJobRequest(template, nil)
	})
}

// runJob takes the step's job as far as it can go now. It returns a waitError until the job has ended, and then the job's answer.
// It calls buildRequest whenever it has to ask for an offer.
func (a attempt) runJob(buildRequest func() (document.Request, error)) (any, error) {
	job, again, err := a.run.jobs.Advance(a.ctx, &a.step.Ticket, buildRequest, a.saveTicket)
	if !again.IsZero() {
		return nil, waitUntil(again)
	}
	if err == nil {
		err = jobstep.Failure(job)
	}
	// A job from before the workflow was resumed does not fail the step, since it was usually cancelled with the workflow.
	if retry.IsFinal(err) && a.step.predatesResume() {
		return nil, a.restartJob()
	}
	if err != nil {
		return nil, err
	}

	if a.activity.Output == nil {
		return nil, nil
	}
	return a.jobAnswer(job)
}

// saveTicket stores the step after its ticket has changed.
func (a attempt) saveTicket() error {
	a.run.progress.noteStep(a.activity, a.step)
	return a.step.save(a.ctx)
}

// restartJob makes the step forget its job. It returns a waitError that is due at once, so that the next attempt starts a new job.
func (a attempt) restartJob() error {
	a.step.Ticket = jobstep.Ticket{}
	a.step.ResumeCount = a.run.record.Body.ResumeCount
	if err := a.step.save(a.ctx); err != nil {
		return err
	}
	return waitUntil(a.run.service.now())
}

// buildJobRequest fills in the template of a job.
// Each file or table in the template is mounted, and is replaced by its path in the container.
// access limits what the job of a tool may read. It is nil for a job that the owner has written.
func (a attempt) buildJobRequest(template *language.Template, access *toolAccess) (document.Request, error) {
	inputs := &jobInputs{attempt: a, access: access, paths: map[any]string{}}
	filled, err := template.Fill(language.Filler{Evaluate: inputs.evaluateAndMount, ParseUnquoted: parseRequestScalar})
	if err != nil {
		return document.Request{}, err
	}
	jobRequest, err := readJobRequest(filled)
	if err != nil {
		return document.Request{}, err
	}
	// This check comes before the inputs are added, because it would refuse them. toolAccess.checkFile has checked each input.
	if access != nil {
		if err := access.checkRequest(jobRequest); err != nil {
			return document.Request{}, err
		}
	}

	jobRequest.Name = cmp.Or(jobRequest.Name, a.defaultJobName())
	inputs.addTo(&jobRequest)
	if a.activity.Output != nil && !mountsResults(jobRequest) {
		results := document.Storage{
			Name: "results",
			Type: document.PersistentStorage,
			Spec: document.StorageSpec{Lifecycle: document.Managed},
		}
		jobstep.Mount(&jobRequest, results, resultsPath, document.ReadWrite)
	}
	return jobRequest, nil
}

// parseRequestScalar parses an unquoted scalar in the template of a job.
// A number or a boolean goes into the request exactly as it was written, so that the version 1.10 does not become 1.1.
func parseRequestScalar(text string) any {
	_, isText := language.ParseScalar(text).(string)
	if isText || !json.Valid([]byte(text)) {
		return text
	}
	return json.RawMessage(text)
}

// readJobRequest reads a filled-in template as a request. Unlike the API, it refuses a key that it does not know.
func readJobRequest(filled any) (document.Request, error) {
	text, _ := json.Marshal(script.ToPlainJSON(filled)) // Every value of a workflow can be encoded.
	reading, err := request.Read(text)
	refusal, isFault := errors.AsType[*fault.Error](err)
	if isFault && len(refusal.Issues) > 0 {
		first := refusal.Issues[0]
		return document.Request{}, invalidJobError(first.Path, first.Text)
	}
	if err != nil {
		return document.Request{}, retry.Final(err)
	}

	if len(reading.Refusals) > 0 {
		first := reading.Refusals[0]
		return document.Request{}, invalidJobError(first.Path, first.Text)
	}
	return reading.Request, nil
}

// invalidJobError reports a mistake in a request. It gives no line, because the user never sees the filled-in text.
func invalidJobError(path, text string) error {
	return finalErrorf("its job, as it was filled in: %s: %s", path, text)
}

// defaultJobName names a job after its workflow, its activity and its iterations, as in "survey: measure.0.2".
func (a attempt) defaultJobName() string {
	iterations := strings.TrimPrefix(a.step.item.Sort, stepKey(a.activity, ""))
	return a.run.record.Body.Name + ": " + titleOf(a.activity) + iterations
}

// mountsResults reports whether a request already has a volume at resultsPath.
func mountsResults(jobRequest document.Request) bool {
	for _, compute := range jobRequest.Resources.Compute {
		for _, volume := range compute.Volumes {
			if volume.Path == resultsPath {
				return true
			}
		}
	}
	return false
}
