// Package identity says who a caller is.
package identity

import (
	"cmp"
	"strings"

	"github.com/execplan/execplan/internal/model/document"
)

// Identity is a subject, as an issuer knows it. The one user of a planner with no sign-in has no issuer.
//
// An issuer is configured for exactly one method. So whoever shows the same identity
// again has also used the same method, as the draft asks.
type Identity struct {
	Issuer, Subject string
	Groups          []string

	// Method is how it was proved. Name and Mode are those of the entry in a request that proved it.
	Method     document.Type
	Name, Mode string
}

// PasswordIssuer is the issuer of those who sign in with a password.
const PasswordIssuer = "htpasswd"

// Local is the one user of a planner on their own machine.
const Local = "local"

// Area returns the name of a user's area of the VOSpace, which is their subject. Two issuers
// may have the same subject. That does no harm, because each user sees only their own area.
func Area(user string) string {
	_, subject, _ := strings.Cut(user, "#")
	area := strings.NewReplacer("/", "_", "\x00", "_").Replace(cmp.Or(subject, user))
	if len(area) > 255 || strings.HasPrefix(area, ".") {
		return document.Home
	}
	return area
}

// User returns the name under which it owns jobs. No issuer has a # in it.
func (i Identity) User() string {
	if !i.SignedIn() {
		return i.Subject
	}
	return i.Issuer + "#" + i.Subject
}

// SignedIn reports whether it was proved by a credential.
func (i Identity) SignedIn() bool { return i.Issuer != "" }

// Shown returns those of the identities that signed in, as a document names them.
func Shown(identities ...Identity) (all []document.Authentication) {
	for _, i := range identities {
		a := document.Authentication{Name: i.Name, Type: i.Method, Mode: i.Mode, Spec: document.Credentials{Issuer: i.Issuer, Subject: i.Subject}}
		if i.Method == document.BasicAuth {
			a.Spec.Username = i.Subject
		}
		if i.SignedIn() {
			all = append(all, a)
		}
	}
	return all
}

// Is reports whether an entry that Shown made stands for it.
func (i Identity) Is(a document.Authentication) bool {
	return i.SignedIn() && a.Spec.Issuer == i.Issuer && a.Spec.Subject == i.Subject
}
