package plannerapi

import (
	"errors"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/booking"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/httpapi/uwsroutes"
	"github.com/execplan/execplan/internal/model/document"
)

// cancelWait is how long a call that cancels a job waits for it to end, so that the reply usually shows the end.
// It is below the ten seconds after which common HTTP clients give up.
const cancelWait = 8 * time.Second

// localTarget is the target for an offer that this planner has made itself. Its methods for logs and results are in outputs.go.
type localTarget struct {
	api  *API
	call *httpapi.Call
	// loaded is the job, once load has read it.
	loaded *job.Job
}

// load reads the job, at most once for each call.
func (t *localTarget) load() (job.Job, error) {
	if t.loaded == nil {
		found, err := t.api.Control.Job(t.call.Context(), t.call.User, t.call.Ident())
		if err != nil {
			return job.Job{}, err
		}
		t.loaded = &found
	}
	return *t.loaded, nil
}

func (t *localTarget) view() view { return t.api.view(t.call) }

func (t *localTarget) offer() (document.Offer, error) {
	found, err := t.load()
	if err != nil {
		return document.Offer{}, err
	}
	return t.showOffer(found), nil
}

func (t *localTarget) answer(status document.OfferStatus) (document.Offer, error) {
	var answered job.Job
	var err error
	if status == document.OfferAccepted {
		answered, err = t.accept()
	} else {
		answered, err = t.api.Booking.Reject(t.call.Context(), t.call.User, t.call.Ident())
	}
	if err != nil {
		return document.Offer{}, err
	}
	return t.showOffer(answered), nil
}

// accept accepts the offer. If another job has taken the offer's capacity, the error has new offers for the same request.
func (t *localTarget) accept() (job.Job, error) {
	accepted, err := t.api.Booking.Accept(t.call.Context(), t.call.User, t.call.Ident())
	if gone, ok := errors.AsType[*booking.SlotGoneError](err); ok {
		return job.Job{}, WithFreshOffers(err, t.view().offers(gone.Fresh))
	}
	return accepted, err
}

func (t *localTarget) showOffer(record job.Job) document.Offer {
	return t.view().offer(record.Offer, record.Request, record.Owner, t.api.Server.Now())
}

func (t *localTarget) job() (document.Job, error) {
	found, err := t.load()
	if err != nil {
		return document.Job{}, err
	}
	return t.view().job(found), nil
}

func (t *localTarget) waitForJob(options waitOptions, format httpapi.Format) (document.Job, error) {
	found, err := t.api.Control.Wait(t.call.Context(), t.call.User, t.call.Ident(), options.timeout, options.isOver)
	if err != nil {
		return document.Job{}, err
	}
	return t.showJob(found, format)
}

func (t *localTarget) cancel(format httpapi.Format) (document.Job, error) {
	cancelled, err := t.cancelAndWait()
	if err != nil {
		return document.Job{}, err
	}
	return t.showJob(cancelled, format)
}

// cancelAndWait tells the job to stop, and waits a little for it to end and to release its capacity.
func (t *localTarget) cancelAndWait() (job.Job, error) {
	c := t.call
	if _, err := t.api.Control.Cancel(c.Context(), c.User, c.Ident()); err != nil {
		return job.Job{}, err
	}
	timeout := min(cancelWait, t.api.Server.MaxWait)
	return t.api.Control.Wait(c.Context(), c.User, c.Ident(), timeout, func(current job.Job) bool {
		return current.Status.Ended() && current.Released()
	})
}

// showJob returns the document of a job. A job in YAML or JSON shows only its first results.
// UWS has no paging, so a job in XML shows as many as a reply can hold.
func (t *localTarget) showJob(found job.Job, format httpapi.Format) (document.Job, error) {
	doc := t.view().job(found)
	if format != httpapi.XML {
		return doc, nil
	}

	results, _, err := t.api.Outputs.Results(t.call.Context(), found, 0, maxResults)
	if err != nil {
		return document.Job{}, err
	}
	doc.Results = t.view().results(results)
	return doc, nil
}

func (t *localTarget) change(changes uwsroutes.Changes) error {
	c := t.call
	current, err := t.load()
	if err != nil {
		return err
	}

	// An administrator may abort another user's job, but not set its destruction: the time at which the job is deleted.
	// An administrator's form that asks for both must change nothing.
	setsDestruction := !changes.Destruction.IsZero()
	if setsDestruction {
		if err := t.api.Control.CheckOwner(c.Context(), c.User, c.Ident()); err != nil {
			return err
		}
	}

	// The phase is changed first. It is the change that is most likely to be refused, and a refusal then leaves the job as it was.
	if err := t.changePhase(current, changes); err != nil {
		return err
	}
	if changes.ExecutionDuration > 0 && !changes.Abort {
		if _, err := t.api.Control.Shorten(c.Context(), c.User, c.Ident(), changes.ExecutionDuration); err != nil {
			return err
		}
	}
	if setsDestruction {
		if _, err := t.api.Control.DestroyAt(c.Context(), c.User, c.Ident(), changes.Destruction); err != nil {
			return err
		}
	}
	return nil
}

func (t *localTarget) changePhase(current job.Job, changes uwsroutes.Changes) error {
	switch {
	case changes.Abort:
		_, err := t.cancelAndWait()
		return err
	case !changes.Run:
		return nil
	case current.Answer == document.OfferAccepted && current.Status.Ended():
		return fault.New(fault.WrongStatus, "the job has ended, and runs only once; send its request again")
	default:
		_, err := t.accept()
		return err
	}
}

func (t *localTarget) delete() error {
	c := t.call
	// An administrator may cancel another user's job, but not delete it. That refusal must come before the job is cancelled.
	if err := t.api.Control.CheckOwner(c.Context(), c.User, c.Ident()); err != nil {
		return err
	}

	// Cancelling first lets the reply wait until the job's capacity is free. A deleted job could not be watched for that.
	_, err := t.cancelAndWait()
	alreadyEnded := fault.CodeOf(err) == fault.WrongStatus
	if err != nil && !alreadyEnded {
		return err
	}
	return t.api.Control.Delete(c.Context(), c.User, c.Ident())
}
