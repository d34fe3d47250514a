// Package signin checks credentials: tokens from OpenID Connect providers, tokens
// signed with configured keys, and passwords.
package signin

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"log/slog"
	"net/http"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/ratelimit"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Config is what a Verifier is built from.
type Config struct {
	Issuers []Issuer
	// Passwords, if set, reads an htpasswd file. It is read again after every PasswordsKept.
	Passwords     func(context.Context) ([]byte, error)
	PasswordsKept time.Duration
	Clock         func() time.Time
	Log           *slog.Logger
}

// Verifier turns credentials into identities.
//
// Checking a password takes a hundred times as long as a plan, by design. So what was
// proved is remembered for a while, under a salted hash of the credential.
type Verifier struct {
	config  Config
	issuers map[string]*issuer
	users   fresh[Users]
	// checks counts the hashes for each address, and misses the failures for each address and name.
	checks, misses ratelimit.Limiter

	salt   string
	proved *lru.Cache[[sha256.Size]byte, proof]
}

type proof struct {
	identity.Identity
	until time.Time
}

// New returns a Verifier, or nil if the configuration has no way to sign in. It makes no call yet.
func New(config Config) *Verifier {
	if len(config.Issuers) == 0 && config.Passwords == nil {
		return nil
	}
	v := &Verifier{config: config, issuers: map[string]*issuer{}, salt: rand.Text()}
	v.proved, _ = lru.New[[sha256.Size]byte, proof](10_000) // which fails only for no size
	client := &http.Client{Timeout: 10 * time.Second}       // the operator names these addresses, so they need no guard
	for _, i := range config.Issuers {
		v.issuers[i.Name] = newIssuer(i, client)
	}
	return v
}

// Methods lists the ways to sign in. A nil Verifier has none.
func (v *Verifier) Methods() []document.Method {
	methods := []document.Method{}
	if v == nil {
		return methods
	}
	for _, i := range v.config.Issuers {
		methods = append(methods, document.Method{Type: i.method(), Issuer: i.Name, Audience: i.Audience, Client: i.Client, Scopes: i.Scopes})
	}
	if v.config.Passwords != nil {
		methods = append(methods, document.Method{Type: document.BasicAuth, Issuer: identity.PasswordIssuer})
	}
	return methods
}

// Challenges returns the values of WWW-Authenticate.
func (v *Verifier) Challenges() (challenges []string) {
	if v == nil || len(v.issuers) > 0 {
		challenges = append(challenges, `Bearer realm="execplan"`)
	}
	if v != nil && v.config.Passwords != nil {
		challenges = append(challenges, `Basic realm="execplan", charset="UTF-8"`)
	}
	return challenges
}

// refused never quotes a credential: even a name may be a password that was typed in the wrong place.
func refused(format string, args ...any) error { return fault.New(fault.Unauthorized, format, args...) }

// Header checks the value of an Authorization header that came from a remote address.
func (v *Verifier) Header(ctx context.Context, header, remote string) (who identity.Identity, err error) {
	switch scheme, rest, _ := strings.Cut(strings.TrimSpace(header), " "); strings.ToLower(scheme) {
	case "bearer":
		who, err = v.token(ctx, rest)
	case "basic":
		pair, badly := base64.StdEncoding.DecodeString(strings.TrimSpace(rest))
		name, password, paired := strings.Cut(string(pair), ":")
		if badly != nil || !paired {
			return who, refused("a Basic header must hold name:password in base64")
		}
		who, err = v.password(ctx, name, password, remote)
	default:
		err = refused("the Authorization header must start with a scheme that WWW-Authenticate lists")
	}
	who.Name, who.Mode = "http-request", document.Implicit
	return who, err
}

// Entry checks one entry of a request's authentication list.
func (v *Verifier) Entry(ctx context.Context, a document.Authentication, remote string) (who identity.Identity, err error) {
	switch a.Type {
	case document.BasicAuth:
		who, err = v.password(ctx, a.Spec.Username, a.Spec.Password, remote)
	case document.OIDCAuth, document.RFC7519Token:
		who, err = v.token(ctx, a.Spec.Token)
	default:
		return who, refused("the method %s is not known here", fault.Quote(string(a.Type)))
	}
	if err == nil && (a.Spec.Subject != "" && a.Spec.Subject != who.Subject || a.Spec.Issuer != "" && a.Spec.Issuer != who.Issuer) {
		return identity.Identity{}, refused("the credential is that of %s, and the entry names someone else", fault.Quote(who.User()))
	}
	who.Name, who.Mode = a.Name, document.Explicit
	return who, err
}

// remembering returns what check last proved of the same credential, while that lasts.
func (v *Verifier) remembering(credential string, check func(now time.Time) (proof, error)) (identity.Identity, error) {
	key, now := sha256.Sum256([]byte(v.salt+credential)), v.config.Clock()
	if p, ok := v.proved.Get(key); ok && now.Before(p.until) {
		return p.Identity, nil
	}
	p, err := check(now)
	if err != nil {
		return identity.Identity{}, err
	}
	v.proved.Add(key, p)
	return p.Identity, nil
}

func (v *Verifier) unavailable(ctx context.Context, what string, cause error) error {
	v.config.Log.ErrorContext(ctx, what+" cannot be read", "error", cause)
	return fault.New(fault.Unavailable, "%s cannot be read, so the credential cannot be checked; try again", what)
}
