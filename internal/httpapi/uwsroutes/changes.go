package uwsroutes

import (
	"errors"
	"math"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/httpapi"
)

// Changes is what a form asks to change in a job. The whole form is read and checked before any change is made.
type Changes struct {
	// Run and Abort ask for a change of phase.
	Run   bool
	Abort bool
	// ExecutionDuration is the new time limit, or zero for no change.
	ExecutionDuration time.Duration
	// Destruction is the new time at which the job is deleted, or zero for no change.
	Destruction time.Time

	// Form is the form that asked for the changes, kept so that Jobs.Change can pass it on to the service that really has the job.
	Form httpapi.Params
}

// ReadChanges reads the parameters EXECUTIONDURATION (in seconds), DESTRUCTION and PHASE, and ignores any others.
func ReadChanges(form httpapi.Params) (Changes, error) {
	seconds, err := form.Int("EXECUTIONDURATION", 0, 0)
	if err != nil {
		return Changes{}, err
	}
	destruction, err := form.Time("DESTRUCTION")
	if err != nil {
		return Changes{}, err
	}
	phase, err := form.Text("PHASE")
	if err != nil {
		return Changes{}, err
	}

	changes := Changes{
		Run:               strings.EqualFold(phase, "RUN"),
		Abort:             strings.EqualFold(phase, "ABORT"),
		ExecutionDuration: time.Duration(min(seconds, math.MaxInt32)) * time.Second, // A larger number could overflow.
		Destruction:       destruction,
		Form:              form,
	}
	if form.Has("PHASE") && !changes.Run && !changes.Abort {
		return Changes{}, httpapi.BadParam("PHASE", fault.Quote(phase)+" is not RUN or ABORT")
	}
	return changes, nil
}

// PostJob serves a form that is posted to the job itself.
func (b Binding) PostJob(c *httpapi.Call) error {
	form, _, err := c.FormOrDocument()
	if err != nil {
		return err
	}
	return b.serveForm(c, form)
}

// postValue returns the handler of a form that is posted to one value of a job. The form must have the named parameter.
func (b Binding) postValue(name string) httpapi.Handler {
	return func(c *httpapi.Call) error {
		form, _, err := c.FormOrDocument()
		if err != nil {
			return err
		}
		if !form.Has(name) {
			return httpapi.BadParam(name, "is missing; send it as a form")
		}
		return b.serveForm(c, form)
	}
}

// serveForm changes or deletes the job as a form asks.
func (b Binding) serveForm(c *httpapi.Call, form httpapi.Params) error {
	// REQUEST says what a job is to do. It is given when the job is created, so sending it now is an attempt to change a parameter.
	if form.Has("REQUEST") {
		return b.RefuseParameters(c)
	}
	if err := form.AllowOnly("ACTION", "PHASE", "EXECUTIONDURATION", "DESTRUCTION", "STATUS"); err != nil {
		return err
	}

	changes, err := ReadChanges(form)
	if err != nil {
		return err
	}
	deleteJob, err := form.Flag("ACTION", "DELETE")
	if err != nil {
		return err
	}
	// STATUS=CANCELLED is not part of UWS. It is the Execution Planner's way to say PHASE=ABORT.
	cancel, err := form.Flag("STATUS", "CANCELLED")
	if err != nil {
		return err
	}

	if deleteJob {
		return b.DeleteJob(c)
	}
	changes.Abort = changes.Abort || cancel
	return b.Apply(c, changes)
}

// Apply makes changes to the job, and redirects to it.
func (b Binding) Apply(c *httpapi.Call, changes Changes) error {
	err := b.Jobs.Change(c, changes)
	if refusal, ok := errors.AsType[*fault.Error](err); ok && refusal.Code == fault.WrongStatus {
		// UWS asks for 403 when the job is in the wrong phase, where our other routes answer 409.
		return fault.New(fault.Forbidden, "%s", refusal.Detail)
	}
	if err != nil {
		return err
	}

	jobURL, _ := b.Jobs.URLs(c)
	return c.SeeOther(jobURL)
}
