package plannerapi

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Access says whom a route is for.
type Access int

// The kinds of access.
const (
	Users      Access = iota // those whom the Authorization header, or else the home's Callers, identify
	Applicants               // the same, and those whom the request in the body identifies
	Anyone                   // it takes no notice of credentials
	Movers                   // Users, at the higher rate of calls for files
)

// admit finds out who is calling, and counts the call.
func (a *API) admit(c *call, access Access) error {
	headers := c.Header.Values("Authorization")
	c.forFiles = c.forFiles || access == Movers
	switch {
	case access == Anyone && c.proved == nil:
		return a.countStranger(c)
	case c.proved != nil:
		return a.recognise(c, *c.proved)
	case len(headers) == 0:
		return a.admitWithoutHeader(c, access)
	case a.SignIn == nil:
		return fault.New(fault.Unauthorized, "this planner has no sign-in, so it knows no credentials; leave out the Authorization header")
	case len(headers) > 1:
		return fault.New(fault.Unauthorized, "there is more than one Authorization header")
	}
	who, err := a.SignIn.Header(c.Context(), headers[0], c.RemoteAddr)
	if err != nil {
		return a.refuseStranger(c, err)
	}
	return a.recognise(c, who)
}

var errNoCredential = fault.New(fault.Unauthorized, "this planner needs you to sign in: send an Authorization header, by a method that /signin lists")

func (a *API) admitWithoutHeader(c *call, access Access) error {
	name, err := a.Callers.Identify(c.Request)
	switch {
	case err == nil:
		return a.recognise(c, identity.Identity{Subject: name})
	case a.SignIn == nil:
		return err
	case access == Applicants:
		return a.countStranger(c)
	}
	return a.refuseStranger(c, errNoCredential)
}

func (a *API) recognise(c *call, who identity.Identity) error {
	if c.user = who; who.SignedIn() {
		c.w.Header().Set("X-VO-Authenticated", (&url.URL{Path: who.Subject}).EscapedPath())
	}
	return a.count(c, &a.users, who.User(), a.Service.Limits(who).Rate, "calls")
}

// AdmitToFiles lets a service beside the API treat callers as it does. It returns who they are, and the planner's
// URL as they know it, or else it answers them. If the route is open, it takes no notice of credentials.
func (a *API) AdmitToFiles(w http.ResponseWriter, r *http.Request, open bool) (_ identity.Identity, base string, ok bool) {
	c, access := a.newCall(w, r), Users
	if c.forFiles = true; open {
		access = Anyone
	}
	err := a.screen(c)
	if err == nil {
		err = a.admit(c, access)
	}
	if err != nil {
		a.refuse(c, err)
	}
	return c.user, c.base, err == nil
}

func (a *API) refuseStranger(c *call, refusal error) error {
	if err := a.countStranger(c); err != nil {
		return err
	}
	return refusal
}

// applicants returns the identities that a call and its request's list prove, with a warning for each entry that proves none.
// It returns no identity if the list has entries and none of them is of use, whatever the header proved.
func (a *API) applicants(c *call, list []document.Authentication) (proved []identity.Identity, skipped []fault.Issue, _ error) {
	if c.user.SignedIn() || c.user.Subject != "" && len(list) == 0 {
		proved = append(proved, c.user)
	} else if len(list) == 0 {
		return nil, nil, errNoCredential
	}
	for i, entry := range list {
		if entry.Mode == document.Implicit && c.user.SignedIn() {
			continue // copied from an offer, it stands for the header
		}
		switch who, err := a.SignIn.Entry(c.Context(), entry, c.RemoteAddr); {
		case fault.CodeOf(err) == fault.Unauthorized:
			skipped = append(skipped, fault.Issue{Path: fmt.Sprintf("authentication[%d]", i), Text: err.Error()})
		case err != nil:
			return nil, nil, err
		case !slices.ContainsFunc(identity.Shown(proved...), who.Is):
			proved = append(proved, who)
		}
	}
	switch {
	case len(list) > 0 && len(skipped) == len(list):
		return nil, skipped, nil
	case !c.user.SignedIn() && len(list) > 0:
		return proved, skipped, a.recognise(c, proved[0])
	}
	return proved, skipped, nil
}

func (a *API) signIn(c *call) error { return c.reply(document.SignIn{Methods: a.SignIn.Methods()}) }
