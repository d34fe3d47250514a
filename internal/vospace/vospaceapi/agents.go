package vospaceapi

import (
	"context"
	"math"
	"net/http"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// MountForAgents adds the routes that agents use, with which they act for a job's owner in that job's storage
// and nowhere else. planner is the URL by which they know the planner, and admit checks a badge.
func (s *Service) MountForAgents(mux *http.ServeMux, planner string, admit func(context.Context, agentmsg.Credentials) (job.Job, error)) {
	enter := func(w http.ResponseWriter, r *http.Request, open bool) (caller, bool) {
		badge := agentapi.BadgeOf(r)
		who := caller{Base: planner + agentapi.SpaceRoot(badge)}
		if open {
			return who, true
		}
		j, err := admit(r.Context(), badge)
		if code := fault.CodeOf(err); code == fault.NotFound || code == fault.WrongStatus || err == nil && j.Status.Ended() {
			err = vos.PermissionDenied.New("this is not the agent of a live job")
		}
		s.refuse(&call{Request: r, w: w}, err)
		if err == nil {
			who.User = userOf(j)
		}
		return who, err == nil
	}
	s.mount(mux, agentapi.SpacePattern, enter, slices.DeleteFunc(Routes(), func(r Route) bool { return !r.Agents }))
}

// userOf lets a job save what it has room for, whatever else counts against the quota by then: other jobs that
// are saving count twice, with their room and their files. A job that has more must find the rest in the quota.
func userOf(j job.Job) tree.User {
	u := tree.User{Owner: j.Owner, Quota: j.Quota, Within: []vos.Path{}}
	if j.InRoom {
		u.Quota = math.MaxInt64 / 2
	} else if j.Reserved > 0 {
		u.Quota += j.Reserved + document.MaxFiles*tree.NodeBytes
	}
	for _, m := range j.Mounts() {
		if path, err := vos.Parse(m.Spec.Path); err == nil && m.Own() {
			u.Within = append(u.Within, path)
		}
	}
	return u
}
