package httpapi

import (
	"fmt"
	"net/url"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Access says who may call a route.
type Access int

const (
	// Users are callers who are identified by the Authorization header or, without that header, by Server.Callers.
	Users Access = iota
	// UsersOrBodyCredentials also lets in a caller who is not identified yet, because the body may hold credentials.
	// The handler must check those credentials with Call.Identities.
	UsersOrBodyCredentials
	// Anyone lets in every caller, and ignores credentials.
	Anyone
)

var errNoCredential = fault.New(fault.Unauthorized,
	"this planner needs you to sign in: send an Authorization header, by a method that /signin lists")

// admit finds out who is calling, and counts the call against the rate limit of that user or of the caller's network address.
func (s *Server) admit(c *Call, route Route) error {
	c.forFiles = route.ForFiles

	if c.trustedUser != nil {
		return s.admitUser(c, *c.trustedUser)
	}
	if route.Access == Anyone {
		return s.countForAddress(c)
	}

	headers := c.Request.Header.Values("Authorization")
	switch {
	case len(headers) == 0:
		return s.admitWithoutHeader(c, route.Access)
	case s.SignIn == nil:
		return fault.New(fault.Unauthorized, "this planner has no sign-in, so it knows no credentials; leave out the Authorization header")
	case len(headers) > 1:
		return fault.New(fault.Unauthorized, "there is more than one Authorization header")
	}

	user, err := s.SignIn.VerifyHeader(c.Context(), headers[0], c.Request.RemoteAddr)
	if err != nil {
		return s.countAndRefuse(c, err)
	}
	return s.admitUser(c, user)
}

func (s *Server) admitWithoutHeader(c *Call, access Access) error {
	name, err := s.Callers.Identify(c.Request)
	if err == nil {
		return s.admitUser(c, identity.Identity{Subject: name})
	}

	switch {
	case s.SignIn == nil:
		return err
	case access == UsersOrBodyCredentials:
		return s.countForAddress(c)
	default:
		return s.countAndRefuse(c, errNoCredential)
	}
}

// admitUser records who is calling, and counts the call against their rate limit.
func (s *Server) admitUser(c *Call, user identity.Identity) error {
	c.User = user
	if user.SignedIn() {
		// X-VO-Authenticated is the IVOA's header that tells a client whom the service took it for. Escaping keeps the value ASCII.
		escaped := (&url.URL{Path: user.Subject}).EscapedPath()
		c.Writer.Header().Set("X-VO-Authenticated", escaped)
	}
	return s.countForUser(c)
}

// countAndRefuse counts a failed sign-in against the caller's address. It returns refusal, unless the address is over its limit.
func (s *Server) countAndRefuse(c *Call, refusal error) error {
	if err := s.countForAddress(c); err != nil {
		return err
	}
	return refusal
}

// Identities returns everyone whom the caller has proved to be: the user of the Authorization header, and then the users of the
// credentials in the body. rejected has an issue for each credential that proves nothing.
//
// If the body has credentials and all of them are rejected, there are no identities, whatever the header proved.
// A planner without sign-in ignores the credentials.
func (c *Call) Identities(credentials []document.Authentication) (proved []identity.Identity, rejected []fault.Issue, err error) {
	if c.server.SignIn == nil {
		return []identity.Identity{c.User}, nil, nil
	}
	if len(credentials) == 0 {
		// A caller whom Server.Callers has let in, such as "anonymous", has not signed in, but does have a Subject.
		if !c.User.SignedIn() && c.User.Subject == "" {
			return nil, nil, errNoCredential
		}
		return []identity.Identity{c.User}, nil, nil
	}

	proved, rejected, err = c.checkCredentials(credentials)
	if err != nil {
		return nil, nil, err
	}
	if len(rejected) == len(credentials) {
		return nil, rejected, nil
	}

	// A caller without an Authorization header has not been counted against this user's rate limit yet.
	if !c.User.SignedIn() {
		if err := c.server.admitUser(c, proved[0]); err != nil {
			return nil, nil, err
		}
	}
	return proved, rejected, nil
}

// checkCredentials returns the signed-in user, if any, and each further identity that the credentials prove.
func (c *Call) checkCredentials(credentials []document.Authentication) (proved []identity.Identity, rejected []fault.Issue, err error) {
	if c.User.SignedIn() {
		proved = append(proved, c.User)
	}
	for i, credential := range credentials {
		// An implicit entry is how a reply lists the user of the Authorization header. The caller has copied it from such a reply.
		// It holds no credential, and the header's user is in proved already.
		if credential.Mode == document.Implicit && c.User.SignedIn() {
			continue
		}

		user, err := c.server.SignIn.VerifyEntry(c.Context(), credential, c.Request.RemoteAddr)
		if fault.CodeOf(err) == fault.Unauthorized {
			rejected = append(rejected, fault.Issue{Path: fmt.Sprintf("authentication[%d]", i), Text: err.Error()})
			continue
		}
		if err != nil {
			return nil, nil, err
		}
		if !slices.ContainsFunc(identity.ToAuthentications(proved...), user.Matches) {
			proved = append(proved, user)
		}
	}
	return proved, rejected, nil
}

// securityMethodIDs has the names that the IVOA Single-Sign-On Profile gives to our ways to sign in.
// The profile has no name for a plain signed token, so such a token is listed as OAuth.
var securityMethodIDs = map[document.Type]string{
	document.BasicAuth:    "ivo://ivoa.net/sso#BasicAA",
	document.OIDCAuth:     "ivo://ivoa.net/sso#OpenID",
	document.RFC7519Token: "ivo://ivoa.net/sso#OAuth",
}

// SecurityMethods returns the ways to sign in, by their IVOA names. A service lists them in its /capabilities document.
func (s *Server) SecurityMethods() []string {
	var ids []string
	for _, method := range s.SignIn.Methods() {
		id := securityMethodIDs[method.Type]
		if !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids
}
