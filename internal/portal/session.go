package portal

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"strings"

	"github.com/execplan/execplan/internal/auth/session"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// A browser has one cookie, which is random. The token of its forms, the secrets of a sign-in under way, and
// the key of its session all come from that. So nothing is stored for it until it has signed in, and no credential ever.

func (v *visit) derived(purpose string) string {
	sum := sha256.Sum256([]byte(purpose + " " + v.secret))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// cookie has a name for each planner, since those on one host's ports would share it. Over HTTPS no other host can set it.
func (v *visit) cookie() *http.Cookie {
	c := &http.Cookie{Name: document.CookiePrefix + document.SiteOf(v.caller.Base), Value: v.secret, Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode}
	if c.Secure = strings.HasPrefix(v.caller.Base, "https:"); c.Secure {
		c.Name = "__Host-" + c.Name
	}
	return c
}

// renew gives the browser another cookie, so that one which somebody else has planted or seen is of no use.
func (v *visit) renew() {
	v.secret = rand.Text()
	v.w.Header().Set("Set-Cookie", v.cookie().String())
}

// resume finds out who has signed in on this browser, if anyone has.
func (v *visit) resume() error {
	cookies := v.CookiesNamed(v.cookie().Name)
	if len(cookies) > 1 { // and which of them the user signed in with cannot be told
		return fault.New(fault.Forbidden, "Another page on this host has set a cookie with the portal's name. Clear this site's cookies.")
	} else if len(cookies) == 0 || len(cookies[0].Value) < len(rand.Text()) {
		v.renew()
		return nil
	}
	if v.secret = cookies[0].Value; v.API.SignIn == nil {
		return nil
	}
	s, err := v.Sessions.Visitor(v.Context(), v.derived("session"))
	if err != nil || s == nil {
		return err
	}
	who := identity.Identity{Issuer: s.Issuer, Subject: s.Subject, Groups: s.Groups, Method: s.Method, Name: "portal", Mode: document.Implicit}
	standing, err := v.API.SignIn.Standing(v.Context(), who)
	if err == nil && standing == s.Standing {
		v.caller.Who = &who
	}
	return err
}

// begin starts a session, and leads on to a route of ours.
func (v *visit) begin(who identity.Identity, next string) error {
	v.renew()
	standing, err := v.API.SignIn.Standing(v.Context(), who)
	if err == nil {
		err = v.Sessions.BeginSession(v.Context(), v.derived("session"), session.Visitor{Issuer: who.Issuer, Subject: who.Subject, Groups: who.Groups, Method: who.Method, Standing: standing})
	}
	if err != nil {
		return err
	}
	return v.goTo(v.caller.Base + "/" + strings.TrimLeft(next, `/\`))
}

func (v *visit) signOut() error {
	if err := v.Sessions.EndSession(v.Context(), v.derived("session")); err != nil {
		return err
	}
	v.renew()
	return v.goTo(v.at("/signin"))
}
