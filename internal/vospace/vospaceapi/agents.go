package vospaceapi

import (
	"context"
	"math"
	"net/http"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// AdmitFunc checks the credentials of an agent, and returns its job.
type AdmitFunc func(context.Context, agentmsg.Credentials) (job.Job, error)

// MountForAgents adds the routes for agents to mux. An agent acts for its job's owner, but only within that job's storage.
// plannerURL is the URL by which agents know the planner.
func (s *Service) MountForAgents(mux *http.ServeMux, plannerURL string, admit AdmitFunc) {
	var routes []httpapi.Route
	for _, op := range s.operations() {
		if op.audience == usersAndAgents {
			routes = append(routes, op.route(agentHandler(op, admit)))
		}
	}
	httpapi.MountWithoutSignIn(mux, plannerURL, s.group(agentapi.VOSpacePattern, routes))
}

// agentHandler returns a handler that runs an operation. It first checks the agent's credentials, unless anyone may call the operation.
func agentHandler(op operation, admit AdmitFunc) httpapi.Handler {
	return func(c *httpapi.Call) error {
		credentials := agentapi.CredentialsOf(c.Request)
		who := caller{rootURL: c.BaseURL + agentapi.VOSpacePath(credentials)}

		if op.access != httpapi.Anyone {
			live, err := liveJob(c.Context(), admit, credentials)
			if err != nil {
				return err
			}
			who.user = userOfJob(live)
		}
		return op.handle(c, who)
	}
}

// liveJob returns the job of an agent. It refuses an unknown agent, and the agent of a job that has ended.
func liveJob(ctx context.Context, admit AdmitFunc, credentials agentmsg.Credentials) (job.Job, error) {
	const notLive = "this is not the agent of a live job"

	found, err := admit(ctx, credentials)
	if code := fault.CodeOf(err); code == fault.NotFound || code == fault.WrongStatus {
		return job.Job{}, vos.PermissionDenied.New(notLive)
	}
	if err != nil {
		return job.Job{}, err
	}
	if found.Status.Ended() {
		return job.Job{}, vos.PermissionDenied.New(notLive)
	}
	return found, nil
}

// unlimitedQuota is larger than any real quota, and small enough that adding a size to it does not overflow.
const unlimitedQuota = math.MaxInt64 / 2

// userOfJob returns the user as whom a job's agent acts. A job's reservation is the part of the owner's quota
// that was set aside for the job's output when the job was accepted.
//
// If the job's output fits the job's reservation, the agent gets an unlimited quota. With the real quota, the owner's other jobs
// could make the save fail: while a job is saving, both its reservation and its files count against the quota.
//
// If the output is larger, the quota is raised by the reservation, and by the charge for the most nodes that a job can make.
// The rest of the output must fit in what is left of the owner's quota.
func userOfJob(live job.Job) tree.User {
	// AllowedPaths must not be nil, which would mean the owner's whole area.
	user := tree.User{Owner: live.Owner, Quota: live.VOSpaceQuotaBytes, AllowedPaths: []vos.Path{}}
	switch {
	case live.OutputsFitReserved:
		user.Quota = unlimitedQuota
	case live.ReservedVOSpaceBytes > 0:
		user.Quota += live.ReservedVOSpaceBytes + document.MaxFiles*tree.NodeOverheadBytes
	}

	for _, mount := range live.Mounts() {
		if !mount.InLocalVOSpace() {
			continue
		}
		if path, err := vos.Parse(mount.Spec.Path); err == nil {
			user.AllowedPaths = append(user.AllowedPaths, path)
		}
	}
	return user
}
