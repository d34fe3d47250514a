package plannerapi

import (
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/httpapi/uwsroutes"
	"github.com/execplan/execplan/internal/model/document"
)

// target is the offer and the job that the ident in a call's path names. It is a localTarget or a relayedTarget.
// It lives for one call, and the documents that it returns have this planner's URLs, as that caller knows them.
type target interface {
	offer() (document.Offer, error)
	// answer accepts or rejects the offer.
	answer(status document.OfferStatus) (document.Offer, error)

	job() (document.Job, error)
	// waitForJob returns the job when it has changed or the time is up. format is the format in which the job will be sent.
	waitForJob(options waitOptions, format httpapi.Format) (document.Job, error)
	// cancel stops the job, and waits a little for it to end. format is the format in which the job will be sent.
	cancel(format httpapi.Format) (document.Job, error)
	change(changes uwsroutes.Changes) error
	delete() error

	// results returns the page of results that the query asks for. format is the format in which the page will be sent.
	results(query httpapi.Params, format httpapi.Format) (document.ResultList, error)
	// sendResult replies with the bytes of one result.
	sendResult() error
	// sendLogs replies with the job's output, from offset on.
	sendLogs(offset int64) error
}

// find returns the target of a call. It reads the local job to find out whether that job exists.
// The localTarget keeps the job, so the job is not read twice.
func (a *API) find(c *httpapi.Call) (target, error) {
	local := &localTarget{api: a, call: c}
	if _, err := local.load(); err != nil {
		return a.findRelayed(c, err)
	}
	return local, nil
}

// findAndDo runs an action on the target of a call. It is for the actions whose service reads the job itself, as accepting does
// inside its transaction. Calling find first would read the job twice. So the action is first tried on a localTarget.
// For an unknown ident, that changes nothing and returns fault.NotFound. Only then is the action tried on a relayedTarget.
func (a *API) findAndDo(c *httpapi.Call, action func(target) error) error {
	localErr := action(&localTarget{api: a, call: c})
	if localErr == nil {
		return nil
	}
	relayed, err := a.findRelayed(c, localErr)
	if err != nil {
		return err
	}
	return action(relayed)
}

// findRelayed looks for a relayed target after the local side has failed with localErr. If it finds no target, it returns localErr.
func (a *API) findRelayed(c *httpapi.Call, localErr error) (target, error) {
	if a.Federation == nil || fault.CodeOf(localErr) != fault.NotFound {
		return nil, localErr
	}

	remote, err := a.Federation.Find(c.Context(), a.caller(c), c.Ident())
	if fault.CodeOf(err) == fault.NotFound {
		return nil, localErr
	}
	if err != nil {
		return nil, err
	}
	return relayedTarget{remote: remote, call: c}, nil
}
