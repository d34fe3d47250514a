package portal

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"net/http"
	"strings"

	"github.com/execplan/execplan/internal/auth/session"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// A browser has one cookie, whose value is random. The CSRF token, the secrets of a sign-in that is under way, and
// the name of the session are all derived from that value. So nothing is stored for a browser until it has signed in,
// and no credential is ever stored.

// The purposes for which secrets are derived. If one of these changes, the sessions and forms that are open stop working.
const (
	csrfPurpose     = "csrf"     // The token that each form posts back, so that another site cannot forge the form.
	sessionPurpose  = "session"  // The name under which the session is stored.
	statePurpose    = "state"    // The proof in OAuth's parameter "state". See oauthState.
	verifierPurpose = "verifier" // The secret of PKCE. See providerClient.
	noncePurpose    = "nonce"    // The value that an OpenID provider copies into its ID token, to tie the token to one sign-in.
)

// deriveSecret returns this browser's secret for one purpose. It reveals neither the cookie nor the other secrets.
func (r *pageRequest) deriveSecret(purpose string) string {
	sum := sha256.Sum256([]byte(purpose + " " + r.cookieSecret))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// equalSecrets compares in constant time.
func equalSecrets(given, expected string) bool {
	return subtle.ConstantTimeCompare([]byte(given), []byte(expected)) == 1
}

func (r *pageRequest) isHTTPS() bool { return strings.HasPrefix(r.caller.BaseURL, "https:") }

// cookieName differs for each planner, because planners on different ports of one host would otherwise share the cookie.
// Over HTTPS it has the prefix "__Host-", with which a browser lets no other host set the cookie.
func (r *pageRequest) cookieName() string {
	name := document.CookiePrefix + document.SiteID(r.caller.BaseURL)
	if r.isHTTPS() {
		return "__Host-" + name
	}
	return name
}

// replaceCookie gives the browser a new cookie, and so new secrets.
// Somebody who had planted or seen the old cookie cannot derive those.
func (r *pageRequest) replaceCookie() {
	r.cookieSecret = rand.Text()
	cookie := http.Cookie{
		Name:     r.cookieName(),
		Value:    r.cookieSecret,
		Path:     "/",
		Secure:   r.isHTTPS(),
		HttpOnly: true,
		SameSite: http.SameSiteLaxMode,
	}
	r.w.Header().Set("Set-Cookie", cookie.String())
}

// loadSession reads the browser's cookie, or sets a new cookie. If a user has signed in with that cookie, it sets the caller's user.
func (r *pageRequest) loadSession() error {
	cookies := r.CookiesNamed(r.cookieName())
	if len(cookies) > 1 {
		// We cannot tell with which of the cookies the user signed in.
		return fault.New(fault.Forbidden, "Another page on this host has set a cookie with the portal's name. Clear this site's cookies.")
	}

	// Our own values come from rand.Text, which always has the same length. A shorter value is not ours, and could be guessed.
	if len(cookies) == 0 || len(cookies[0].Value) < len(rand.Text()) {
		r.replaceCookie()
		return nil
	}
	r.cookieSecret = cookies[0].Value

	if r.portal.API.SignIn == nil {
		return nil
	}
	return r.loadUser()
}

// loadUser sets the caller's user, if the cookie has a session that is still valid.
func (r *pageRequest) loadUser() error {
	visitor, err := r.portal.Sessions.Visitor(r.Context(), r.deriveSecret(sessionPurpose))
	if err != nil {
		return err
	}
	if visitor == nil {
		return nil
	}

	user := identity.Identity{
		Issuer:  visitor.Issuer,
		Subject: visitor.Subject,
		Groups:  visitor.Groups,
		Method:  visitor.Method,
		Name:    "portal", // A job shows this as the name of the "authentication" entry that proved who its user is.
		Mode:    document.Implicit,
	}

	// The fingerprint changes if, for example, the user's password does. That ends the session.
	fingerprint, err := r.portal.API.SignIn.AccountFingerprint(r.Context(), user)
	if err != nil {
		return err
	}
	fingerprintAtSignIn := visitor.AccountFingerprint
	if fingerprint == fingerprintAtSignIn {
		r.caller.User = &user
	}
	return nil
}

// beginSession signs a user in with a new cookie, and then redirects to next, which is a path on this planner.
func (r *pageRequest) beginSession(user identity.Identity, next string) error {
	r.replaceCookie()

	fingerprint, err := r.portal.API.SignIn.AccountFingerprint(r.Context(), user)
	if err != nil {
		return err
	}
	visitor := session.Visitor{
		Issuer:             user.Issuer,
		Subject:            user.Subject,
		Groups:             user.Groups,
		Method:             user.Method,
		AccountFingerprint: fingerprint,
	}
	if err := r.portal.Sessions.BeginSession(r.Context(), r.deriveSecret(sessionPurpose), visitor); err != nil {
		return err
	}

	// Anyone can put next in a link, so it is always appended to our own URL and cannot lead to another site.
	return r.redirect(r.caller.BaseURL + "/" + strings.TrimLeft(next, `/\`))
}

func (r *pageRequest) signOut() error {
	if err := r.portal.Sessions.EndSession(r.Context(), r.deriveSecret(sessionPurpose)); err != nil {
		return err
	}
	r.replaceCookie()
	return r.redirect(r.portalURL("/signin"))
}
