// Package identity says who a caller is.
package identity

import (
	"strings"

	"github.com/execplan/execplan/internal/model/document"
)

// Identity is a user, as the issuer of their credential knows them.
//
// Each issuer is configured for exactly one sign-in method. So a caller who proves the same
// identity again has also used the same method, as the Execution Planner draft requires.
type Identity struct {
	// Issuer is the service that vouches for the user. It is empty for the one user of a planner that has no sign-in.
	Issuer string
	// Subject is the issuer's name for the user.
	Subject string
	// Groups are the groups that the user belongs to.
	Groups []string

	// Method is the kind of credential that proved the identity.
	Method document.Type
	// Name is the name of the entry in a request's "authentication" list that proved the identity.
	Name string
	// Mode says where the credential came from: document.Implicit or document.Explicit.
	Mode string
}

// PasswordIssuer is the issuer of users who sign in with a password. It is named after Apache's format for files of passwords.
const PasswordIssuer = "htpasswd"

// Local is the subject of the one user of a planner that has no sign-in.
const Local = "local"

const (
	// userSeparator stands between the issuer and the subject in a user's name. No issuer contains it.
	userSeparator = "#"
	// maxAreaBytes limits the length of the name that Area returns.
	maxAreaBytes = 255
)

// Area returns the name of a user's top folder in the VOSpace. user is a result of Identity.User.
//
// The name is the user's subject, with "_" for each slash or zero byte. If that is too long or starts with a dot, it is document.Home.
// Users of two issuers may have the same subject. That does no harm, because each user sees only their own area.
func Area(user string) string {
	_, subject, _ := strings.Cut(user, userSeparator)
	if subject == "" {
		subject = user
	}

	area := strings.NewReplacer("/", "_", "\x00", "_").Replace(subject)
	if len(area) > maxAreaBytes || strings.HasPrefix(area, ".") {
		return document.Home
	}
	return area
}

// User returns the name under which the user owns jobs and files: "issuer#subject", or the subject alone if there is no issuer.
func (i Identity) User() string {
	if !i.SignedIn() {
		return i.Subject
	}
	return i.Issuer + userSeparator + i.Subject
}

// SignedIn reports whether a credential proved the identity.
func (i Identity) SignedIn() bool {
	return i.Issuer != ""
}

// ToAuthentications returns the entries that name the identities in a document's "authentication" list.
// It leaves out identities that did not sign in.
func ToAuthentications(identities ...Identity) []document.Authentication {
	var entries []document.Authentication
	for _, user := range identities {
		if !user.SignedIn() {
			continue
		}
		entry := document.Authentication{
			Name: user.Name,
			Type: user.Method,
			Mode: user.Mode,
			Spec: document.Credentials{Issuer: user.Issuer, Subject: user.Subject},
		}
		if user.Method == document.BasicAuth {
			entry.Spec.Username = user.Subject
		}
		entries = append(entries, entry)
	}
	return entries
}

// Matches reports whether an entry of a document's "authentication" list names this identity.
func (i Identity) Matches(entry document.Authentication) bool {
	return i.SignedIn() && entry.Spec.Issuer == i.Issuer && entry.Spec.Subject == i.Subject
}
