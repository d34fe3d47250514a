// Package signin checks credentials, and says who they belong to. It accepts tokens from OpenID Connect providers,
// tokens that are signed with configured keys, and passwords from an htpasswd file.
// An htpasswd file is Apache's format: each line has a user's name and the hash of a password.
package signin

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/ratelimit"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

const (
	maxCachedCredentials = 10_000
	// providerTimeout limits each call to an OpenID Connect provider.
	providerTimeout = 10 * time.Second
)

// Config holds the settings and dependencies of a Verifier.
type Config struct {
	Issuers []Issuer
	// Passwords returns the content of an htpasswd file. It is nil if passwords are not accepted.
	Passwords func(context.Context) ([]byte, error)
	// PasswordsMaxAge is how long that content is used before it is read again.
	PasswordsMaxAge time.Duration
	Clock           func() time.Time
	Log             *slog.Logger
}

// Verifier turns credentials into identities.
//
// The password hash, bcrypt, is slow by design: checking a password takes a hundred times as long as planning a job.
// So the Verifier caches each successful check for a while, under a salted hash of the credential.
type Verifier struct {
	config  Config
	issuers map[string]*trustedIssuer
	// users is the content of the htpasswd file.
	users cached[Users]

	// passwordChecks counts bcrypt comparisons for each network address.
	passwordChecks ratelimit.Limiter
	// wrongPasswords counts failures for each pair of network address and user name.
	wrongPasswords ratelimit.Limiter

	salt string
	// verified is the cache of successful checks. Its key is the hash of salt followed by the credential.
	verified *lru.Cache[[sha256.Size]byte, verification]
}

// verification is the result of a successful check of a credential.
type verification struct {
	identity identity.Identity
	// expires is when the credential must be checked again.
	expires time.Time
}

// New returns a Verifier, or nil if the configuration has no way to sign in. It does not call any provider yet.
func New(config Config) *Verifier {
	if len(config.Issuers) == 0 && config.Passwords == nil {
		return nil
	}

	// The operator chooses the providers' addresses, so the client needs no guard against private networks.
	client := &http.Client{Timeout: providerTimeout}
	issuers := map[string]*trustedIssuer{}
	for _, issuer := range config.Issuers {
		issuers[issuer.Name] = newTrustedIssuer(issuer, client)
	}

	verified, _ := lru.New[[sha256.Size]byte, verification](maxCachedCredentials) // It fails only for a size below 1.
	return &Verifier{
		config:   config,
		issuers:  issuers,
		salt:     rand.Text(),
		verified: verified,
	}
}

// Methods lists the ways to sign in. A nil Verifier has none.
func (v *Verifier) Methods() []document.SignInMethod {
	methods := []document.SignInMethod{}
	if v == nil {
		return methods
	}

	for _, issuer := range v.config.Issuers {
		methods = append(methods, document.SignInMethod{
			Type:     issuer.method(),
			Issuer:   issuer.Name,
			Audience: issuer.Audience,
			Client:   issuer.Client,
			Scopes:   issuer.Scopes,
		})
	}
	if v.config.Passwords != nil {
		methods = append(methods, document.SignInMethod{Type: document.BasicAuth, Issuer: identity.PasswordIssuer})
	}
	return methods
}

// Challenges returns the values for the WWW-Authenticate header. HTTP requires at least one, so a nil Verifier
// names Bearer.
func (v *Verifier) Challenges() []string {
	var challenges []string
	if v == nil || len(v.issuers) > 0 {
		challenges = append(challenges, `Bearer realm="execplan"`)
	}
	if v != nil && v.config.Passwords != nil {
		challenges = append(challenges, `Basic realm="execplan", charset="UTF-8"`)
	}
	return challenges
}

// VerifyHeader checks the value of an Authorization header. remoteAddr is the caller's network address.
func (v *Verifier) VerifyHeader(ctx context.Context, header, remoteAddr string) (identity.Identity, error) {
	scheme, credential, _ := strings.Cut(strings.TrimSpace(header), " ")

	var who identity.Identity
	var err error
	switch strings.ToLower(scheme) {
	case "bearer":
		who, err = v.verifyToken(ctx, credential)
	case "basic":
		who, err = v.verifyBasic(ctx, credential, remoteAddr)
	default:
		err = unauthorized("the Authorization header must start with a scheme that WWW-Authenticate lists")
	}
	if err != nil {
		return identity.Identity{}, err
	}

	// A reply lists the caller's identities under "authentication", each with a name. An entry of a request brings its own name.
	// A header brings none, so its identity gets this fixed name.
	who.Name = "http-request"
	who.Mode = document.Implicit
	return who, nil
}

// verifyBasic checks the credential of a header whose scheme is Basic.
func (v *Verifier) verifyBasic(ctx context.Context, encoded, remoteAddr string) (identity.Identity, error) {
	const malformed = "a Basic header must hold name:password in base64"

	decoded, err := base64.StdEncoding.DecodeString(strings.TrimSpace(encoded))
	if err != nil {
		return identity.Identity{}, unauthorized(malformed)
	}
	name, password, hasColon := strings.Cut(string(decoded), ":")
	if !hasColon {
		return identity.Identity{}, unauthorized(malformed)
	}
	return v.verifyPassword(ctx, name, password, remoteAddr)
}

// VerifyEntry checks one entry of a request's authentication list. remoteAddr is the caller's network address.
func (v *Verifier) VerifyEntry(ctx context.Context, entry document.Authentication, remoteAddr string) (identity.Identity, error) {
	var who identity.Identity
	var err error
	switch entry.Type {
	case document.BasicAuth:
		who, err = v.verifyPassword(ctx, entry.Spec.Username, entry.Spec.Password, remoteAddr)
	case document.OIDCAuth, document.RFC7519Token:
		who, err = v.verifyToken(ctx, entry.Spec.Token)
	default:
		err = unauthorized("the method %s is not known here", fault.Quote(string(entry.Type)))
	}
	if err != nil {
		return identity.Identity{}, err
	}

	namesOtherSubject := entry.Spec.Subject != "" && entry.Spec.Subject != who.Subject
	namesOtherIssuer := entry.Spec.Issuer != "" && entry.Spec.Issuer != who.Issuer
	if namesOtherSubject || namesOtherIssuer {
		return identity.Identity{}, unauthorized("the credential is that of %s, and the entry names someone else", fault.Quote(who.User()))
	}

	who.Name = entry.Name
	who.Mode = document.Explicit
	return who, nil
}

// StillAccepts reports whether a user who signed in earlier is still accepted. A user with a password must still be in the htpasswd file.
// For a user with a token, the token's issuer must still be configured. A user who did not sign in is always accepted. v may be nil.
func (v *Verifier) StillAccepts(ctx context.Context, who identity.Identity) (bool, error) {
	if !who.SignedIn() {
		return true, nil
	}
	if v == nil {
		return false, nil
	}
	if !v.isPasswordUser(who) {
		return v.issuers[who.Issuer] != nil, nil
	}

	users, err := v.currentUsers(ctx)
	if err != nil {
		return false, err
	}
	return users[who.Subject] != "", nil
}

// AccountFingerprint returns a fingerprint of a user's account. The fingerprint changes when the password changes, and when the user
// or the issuer is removed. A browser's session stores the fingerprint, and ends when it changes. The fingerprint is not a secret.
func (v *Verifier) AccountFingerprint(ctx context.Context, who identity.Identity) (string, error) {
	if !v.isPasswordUser(who) {
		known, err := v.StillAccepts(ctx, who)
		if err != nil {
			return "", err
		}
		// The planner keeps no account for a user without a password. It can only see the issuer being removed from its configuration.
		return strconv.FormatBool(known), nil
	}

	users, err := v.currentUsers(ctx)
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("%x", sha256.Sum256([]byte(users[who.Subject]))), nil
}

func (v *Verifier) isPasswordUser(who identity.Identity) bool {
	return who.Issuer == identity.PasswordIssuer && v.config.Passwords != nil
}

// verifyCached returns the cached identity for a credential. If the cache has no entry, or the entry has expired, it calls check.
// Failures are not cached.
func (v *Verifier) verifyCached(credential string, check func(now time.Time) (verification, error)) (identity.Identity, error) {
	key := sha256.Sum256([]byte(v.salt + credential))
	now := v.config.Clock()
	earlier, found := v.verified.Get(key)
	if found && now.Before(earlier.expires) {
		return earlier.identity, nil
	}

	result, err := check(now)
	if err != nil {
		return identity.Identity{}, err
	}
	v.verified.Add(key, result)
	return result.identity, nil
}

// unauthorized returns the refusal of a credential. The message must never quote the credential. It must not quote
// a user name either, because that may be a password that was typed in the wrong field.
func unauthorized(format string, args ...any) error {
	return fault.New(fault.Unauthorized, format, args...)
}

// unavailable logs why the keys or the passwords cannot be read, and returns an error for the caller that leaves the cause out.
func (v *Verifier) unavailable(ctx context.Context, what string, cause error) error {
	v.config.Log.ErrorContext(ctx, what+" cannot be read", "error", cause)
	return fault.New(fault.Unavailable, "%s cannot be read, so the credential cannot be checked; try again", what)
}
