package vospaceapi

import (
	"net/http"

	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// MountForUsers adds every route to a mux. Callers sign in as they do to the rest of the planner.
func (s *Service) MountForUsers(mux *http.ServeMux, planner *plannerapi.API) {
	enter := func(w http.ResponseWriter, r *http.Request, open bool) (caller, bool) {
		who, base, ok := planner.AdmitToFiles(w, r, open)
		user := tree.User{Owner: who.User(), Quota: planner.Service.Limits(who).StorageBytes()}
		return caller{user, base + document.SpaceRoot, planner.SecurityMethods()}, ok
	}
	s.mount(mux, document.SpaceRoot, enter, Routes())
	s.mount(mux, document.SpaceRoot+"/auth", enter, Routes()) // where CADC's client follows a redirect to, when it has a password
}
