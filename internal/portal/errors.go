package portal

import (
	"errors"
	"net/http"
	"net/url"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/web"
)

// problemOf returns what a user may be told about an error. It returns false for nil and for an internal error,
// and then the problem only says that the planner failed.
func problemOf(err error) (document.Problem, bool) {
	if fromAPI, ok := errors.AsType[*client.ProblemError](err); ok {
		return fromAPI.Problem, true
	}

	if refusal, ok := errors.AsType[*fault.Error](err); ok {
		return document.Problem{
			Status: httpapi.StatusOf(refusal.Code),
			Code:   refusal.Code,
			Detail: refusal.Detail,
			Errors: refusal.Issues,
		}, true
	}

	vosFault, isVOSFault := errors.AsType[*vos.Fault](err)
	if isVOSFault && vos.IsNotFound(err) {
		return document.Problem{Status: http.StatusNotFound, Detail: vosFault.Detail}, true
	}
	if status := web.StatusOf(err); status != 0 {
		return document.Problem{Status: status, Detail: err.Error()}, true
	}
	if isVOSFault {
		return document.Problem{Status: http.StatusBadRequest, Detail: err.Error()}, true
	}

	return document.Problem{Status: http.StatusInternalServerError, Detail: "The planner failed to answer. Its log says why."}, false
}

// codeOf returns the code with which the API or the portal refused a call. It returns "" for nil and for any other error.
func codeOf(err error) fault.Code {
	problem, _ := problemOf(err)
	return problem.Code
}

// issuesOf returns the mistakes that a refusal lists. If there is no such list, it returns the refusal's detail as the only mistake.
func issuesOf(err error) []fault.Issue {
	problem, _ := problemOf(err)
	if len(problem.Errors) == 0 {
		return []fault.Issue{{Text: problem.Detail}}
	}
	return problem.Errors
}

// reportError returns what the user may be told about an error. It logs an internal error, unless the browser has gone.
func (r *pageRequest) reportError(err error) document.Problem {
	problem, isForUser := problemOf(err)
	if !isForUser && r.Context().Err() == nil {
		r.portal.Log.ErrorContext(r.Context(), "a page failed", "route", r.Pattern, "error", err)
	}
	return problem
}

// showError answers with a page that explains the error, or redirects to the sign-in page if the user must sign in.
func (r *pageRequest) showError(err error) {
	problem := r.reportError(err)
	if fromAPI, ok := errors.AsType[*client.ProblemError](err); ok && fromAPI.RetryAfter != "" {
		r.w.Header().Set("Retry-After", fromAPI.RetryAfter)
	}

	if problem.Status == http.StatusUnauthorized {
		r.redirectToSignIn()
		return
	}

	view := r.newView("problem", http.StatusText(problem.Status), problem)
	if err := r.render(problem.Status, "problem", "layout", view); err != nil {
		http.Error(r.w, problem.Detail, problem.Status)
	}
}

// redirectToSignIn sends the user to sign in, and then back to this page.
// A POST cannot be repeated, so after a POST the user comes back to the home page.
func (r *pageRequest) redirectToSignIn() {
	next := "/"
	if r.Method == http.MethodGet {
		next = r.URL.RequestURI()
	}
	_ = r.redirect(r.portalURL("/signin?next=" + url.QueryEscape(next)))
}
