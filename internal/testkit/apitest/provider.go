package apitest

import (
	"cmp"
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
	"golang.org/x/oauth2"

	"github.com/execplan/execplan/internal/testkit"
)

const (
	// Audience is the audience of a Provider's tokens, and the ID of the only client that it knows.
	Audience = "execplan"
	// UserCode is the code that the device flow tells the user to type.
	UserCode = "WDJB-MJHT"
	// BrowserUser is the user whom a Provider signs in for any browser, without asking.
	BrowserUser = "rubin"

	// deviceCode is the only device code, so only one device flow can be under way at a time.
	deviceCode = "device"
	// opaqueAccessToken is every access token. It is not a signed token that a planner can check, so a client must use the ID token.
	opaqueAccessToken = "opaque"
)

// Claims are the claims of a token. A claim whose value is nil is left out.
type Claims = map[string]any

type jsonObject = map[string]any

// Provider is an OpenID Connect provider on loopback, with the device flow and the authorization code flow.
// In the device flow, the command line polls with a device code, while the user types UserCode in a browser.
// In the authorization code flow, a browser brings a code back to the portal, which exchanges the code for tokens.
// Each code and each refresh token works only once.
type Provider struct {
	URL string
	// Now is the provider's clock.
	Now func() time.Time
	// Lifetime says how long the provider's tokens are valid.
	Lifetime time.Duration
	// Down makes the provider answer 503, except on the page where a browser signs in.
	Down atomic.Bool
	// KeyReads counts the downloads of the provider's keys.
	KeyReads atomic.Int32
	// Renewals counts the refresh tokens that the provider has accepted.
	Renewals atomic.Int32

	key atomic.Pointer[jose.JSONWebKey]
	// subjects maps each device code and refresh token to its subject. The subject is empty until the user approves.
	subjects sync.Map
	// authorizations maps each authorization code to the query of the request that it was made for.
	authorizations sync.Map
}

// NewProvider starts a provider, which stops when the test ends.
func NewProvider(t testing.TB) *Provider {
	p := &Provider{Now: time.Now, Lifetime: time.Hour}
	p.RotateKey()

	server := httptest.NewServer(http.HandlerFunc(p.serve))
	t.Cleanup(server.Close)
	p.URL = server.URL
	return p
}

// RotateKey replaces the provider's signing key with a new one.
func (p *Provider) RotateKey() {
	key := testkit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	p.key.Store(&jose.JSONWebKey{Key: key, KeyID: rand.Text(), Algorithm: "ES256"})
}

// Key returns the provider's public key.
func (p *Provider) Key() jose.JSONWebKey {
	return p.key.Load().Public()
}

// Token returns a signed token. Its claims are valid, except where overrides replaces or removes them.
func (p *Provider) Token(subject string, overrides Claims) string {
	// These claims are the issuer, the subject (the user), the audience (whom the token is for) and the expiry.
	claims := Claims{"iss": p.URL, "sub": subject, "aud": Audience, "exp": p.Now().Add(p.Lifetime).Unix()}
	maps.Copy(claims, overrides)
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })

	signer := testkit.Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: p.key.Load()}, nil))
	return testkit.Must(jwt.Signed(signer).Claims(claims).Serialize())
}

// Approve acts as the user who opens the page of the device flow, and signs in there.
// It does nothing unless a device flow is waiting.
func (p *Provider) Approve(subject string) {
	p.subjects.CompareAndSwap(deviceCode, "", subject)
}

func (p *Provider) serve(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/authorize" {
		p.authorize(w, r)
		return
	}
	status, reply := p.answer(r)
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(reply)
}

// answer serves every route whose reply is JSON.
func (p *Provider) answer(r *http.Request) (status int, reply jsonObject) {
	switch {
	case p.Down.Load():
		return http.StatusServiceUnavailable, nil
	case r.URL.Path == "/.well-known/openid-configuration":
		return http.StatusOK, jsonObject{
			"issuer":                        p.URL,
			"jwks_uri":                      p.URL + "/keys",
			"token_endpoint":                p.URL + "/token",
			"authorization_endpoint":        p.URL + "/authorize",
			"device_authorization_endpoint": p.URL + "/device",
		}
	case r.URL.Path == "/keys":
		p.KeyReads.Add(1)
		// A client must skip a key whose type ("kty") it does not know.
		return http.StatusOK, jsonObject{"keys": []any{jsonObject{"kty": "from-the-future"}, p.Key()}}
	case r.PostFormValue("client_id") != Audience:
		return http.StatusUnauthorized, jsonObject{"error": "invalid_client"}
	case r.PostFormValue("grant_type") == "authorization_code":
		return p.redeemAuthorizationCode(r)
	case r.URL.Path == "/device":
		p.subjects.Store(deviceCode, "")
		return http.StatusOK, jsonObject{
			"device_code":      deviceCode,
			"user_code":        UserCode,
			"verification_uri": p.URL + "/activate",
			"expires_in":       300, // The codes are said to be valid for this many seconds.
			"interval":         1,   // The client must pause this many seconds between its polls.
		}
	default:
		return p.redeemGrant(cmp.Or(r.PostFormValue("device_code"), r.PostFormValue("refresh_token")))
	}
}

// redeemGrant exchanges a device code or a refresh token for new tokens.
func (p *Provider) redeemGrant(grant string) (status int, reply jsonObject) {
	subject, known := p.subjects.Load(grant)
	if subject == "" {
		return http.StatusBadRequest, jsonObject{"error": "authorization_pending"}
	}
	if !known || !p.subjects.CompareAndDelete(grant, subject) {
		return http.StatusBadRequest, jsonObject{"error": "invalid_grant"}
	}
	if grant != deviceCode {
		p.Renewals.Add(1)
	}

	refreshToken := rand.Text()
	p.subjects.Store(refreshToken, subject)
	return http.StatusOK, jsonObject{
		"token_type":    "Bearer",
		"access_token":  opaqueAccessToken,
		"refresh_token": refreshToken,
		"id_token":      p.Token(subject.(string), nil),
	}
}

// authorize sends a browser straight back to the client, with an authorization code.
func (p *Provider) authorize(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	valid := query.Get("client_id") == Audience &&
		query.Get("response_type") == "code" &&
		query.Get("code_challenge_method") == "S256" &&
		strings.Contains(query.Get("scope"), "openid")
	if !valid {
		http.Error(w, "invalid_request", http.StatusBadRequest)
		return
	}

	code := rand.Text()
	p.authorizations.Store(code, query)
	result := url.Values{"code": {code}, "state": query["state"]}
	http.Redirect(w, r, query.Get("redirect_uri")+"?"+result.Encode(), http.StatusFound)
}

func (p *Provider) redeemAuthorizationCode(r *http.Request) (status int, reply jsonObject) {
	stored, _ := p.authorizations.LoadAndDelete(r.PostFormValue("code"))
	query, _ := stored.(url.Values) // For an unknown code this is empty, and so fails the check of the challenge.

	// This is the check of PKCE: the client must show the secret (the verifier) whose hash (the challenge) it sent to /authorize.
	challenge := oauth2.S256ChallengeFromVerifier(r.PostFormValue("code_verifier"))
	if query.Get("code_challenge") != challenge || query.Get("redirect_uri") != r.PostFormValue("redirect_uri") {
		return http.StatusBadRequest, jsonObject{"error": "invalid_grant"}
	}
	idToken := p.Token(BrowserUser, Claims{"nonce": query.Get("nonce")})
	return http.StatusOK, jsonObject{"token_type": "Bearer", "access_token": opaqueAccessToken, "id_token": idToken}
}
