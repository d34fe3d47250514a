package apitest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/crypto/bcrypt"
	"golang.org/x/oauth2"

	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
)

// Sole returns the one user of a planner with no sign-in.
func Sole(name string) identity.Identity { return identity.Identity{Subject: name} }

// Password is everyone's in Htpasswd. It is marked, so that a test can look for it.
const Password = "marker-secret:pässword"

// Htpasswd returns a password file.
func Htpasswd(names ...string) (text string) {
	for _, name := range names {
		text += name + ":" + string(testkit.Must(bcrypt.GenerateFromPassword([]byte(Password), bcrypt.MinCost))) + "\n"
	}
	return text
}

// Audience is that of a Provider's tokens, and the one client that it knows.
const Audience = "execplan"

// Claims are those of a token. A nil one is left out.
type Claims = map[string]any

// Provider is an OpenID Connect provider on loopback, with the device flow and the code flow. It takes each device code and refresh token once.
type Provider struct {
	URL string
	// Now is its clock. Lifetime is that of its tokens.
	Now      func() time.Time
	Lifetime time.Duration
	Down     atomic.Bool
	// KeyReads counts the downloads of its keys, and Renewals the refresh tokens that it took.
	KeyReads, Renewals atomic.Int32

	key atomic.Pointer[jose.JSONWebKey]
	// grants maps each device code and refresh token to its subject, which is empty until it is approved.
	grants sync.Map
}

// NewProvider starts one.
func NewProvider(t testing.TB) *Provider {
	p := &Provider{Now: time.Now, Lifetime: time.Hour}
	p.Rotate()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/authorize" {
			p.authorize(w, r)
			return
		}
		status, reply := p.answer(r)
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(reply)
	}))
	t.Cleanup(server.Close)
	p.URL = server.URL
	return p
}

// Rotate withdraws its key, and makes another.
func (p *Provider) Rotate() {
	p.key.Store(&jose.JSONWebKey{Key: testkit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), KeyID: rand.Text(), Algorithm: "ES256"})
}

// Key returns its public key.
func (p *Provider) Key() jose.JSONWebKey { return p.key.Load().Public() }

// Token returns a good token, but for the claims that are changed.
func (p *Provider) Token(subject string, changed Claims) string {
	claims := Claims{"iss": p.URL, "sub": subject, "aud": Audience, "exp": p.Now().Add(p.Lifetime).Unix()}
	maps.Copy(claims, changed)
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	return testkit.Must(jwt.Signed(testkit.Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: p.key.Load()}, nil))).Claims(claims).Serialize())
}

// UserCode is what the device flow tells the user to give.
const UserCode = "WDJB-MJHT"

// Approve is the user who opens the page, and signs in.
func (p *Provider) Approve(subject string) { p.grants.CompareAndSwap("device", "", subject) }

func (p *Provider) answer(r *http.Request) (status int, reply any) {
	switch {
	case p.Down.Load():
		return http.StatusServiceUnavailable, nil
	case r.URL.Path == "/.well-known/openid-configuration":
		return http.StatusOK, Claims{"issuer": p.URL, "jwks_uri": p.URL + "/keys", "token_endpoint": p.URL + "/token", "authorization_endpoint": p.URL + "/authorize", "device_authorization_endpoint": p.URL + "/device"}
	case r.URL.Path == "/keys":
		p.KeyReads.Add(1)
		return http.StatusOK, Claims{"keys": []any{Claims{"kty": "from-the-future"}, p.Key()}}
	case r.PostFormValue("client_id") != Audience:
		return http.StatusUnauthorized, Claims{"error": "invalid_client"}
	case r.PostFormValue("grant_type") == "authorization_code":
		return p.redeem(r)
	case r.URL.Path == "/device":
		p.grants.Store("device", "")
		return http.StatusOK, Claims{"device_code": "device", "user_code": UserCode, "verification_uri": p.URL + "/activate", "expires_in": 300, "interval": 1}
	}
	grant := r.PostFormValue("device_code") + r.PostFormValue("refresh_token")
	subject, _ := p.grants.Load(grant)
	switch {
	case subject == "":
		return http.StatusBadRequest, Claims{"error": "authorization_pending"}
	case subject == nil || !p.grants.CompareAndDelete(grant, subject):
		return http.StatusBadRequest, Claims{"error": "invalid_grant"}
	case grant != "device":
		p.Renewals.Add(1)
	}
	refresh := rand.Text()
	p.grants.Store(refresh, subject)
	return http.StatusOK, Claims{"token_type": "Bearer", "access_token": "opaque", "refresh_token": refresh, "id_token": p.Token(subject.(string), nil)}
}

// BrowserUser is who is signed in to a Provider in any browser.
const BrowserUser = "rubin"

func (p *Provider) authorize(w http.ResponseWriter, r *http.Request) {
	asked, code := r.URL.Query(), rand.Text()
	if asked.Get("client_id") != Audience || asked.Get("response_type") != "code" || asked.Get("code_challenge_method") != "S256" || !strings.Contains(asked.Get("scope"), "openid") {
		http.Error(w, "invalid_request", http.StatusBadRequest)
		return
	}
	p.grants.Store(code, asked)
	http.Redirect(w, r, asked.Get("redirect_uri")+"?"+url.Values{"code": {code}, "state": asked["state"]}.Encode(), http.StatusFound)
}

func (p *Provider) redeem(r *http.Request) (status int, reply any) {
	stored, _ := p.grants.LoadAndDelete(r.PostFormValue("code"))
	asked, _ := stored.(url.Values)
	if asked.Get("code_challenge") != oauth2.S256ChallengeFromVerifier(r.PostFormValue("code_verifier")) || asked.Get("redirect_uri") != r.PostFormValue("redirect_uri") {
		return http.StatusBadRequest, Claims{"error": "invalid_grant"}
	}
	return http.StatusOK, Claims{"token_type": "Bearer", "access_token": "opaque", "id_token": p.Token(BrowserUser, Claims{"nonce": asked.Get("nonce")})}
}
