package signin

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/identity"
)

// Algorithms lists the algorithms that a token may be signed with. None of them uses a shared secret, so nobody can
// make a token from the configuration or from a public key.
var Algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512,
	jose.PS256, jose.PS384, jose.PS512,
	jose.ES256, jose.ES384, jose.ES512,
	jose.EdDSA,
}

// AlgorithmNames returns Algorithms as strings.
func AlgorithmNames() []string {
	var names []string
	for _, algorithm := range Algorithms {
		names = append(names, string(algorithm))
	}
	return names
}

const (
	maxTokenBytes   = 16 << 10
	maxSubjectBytes = 255
	// maxClockSkew is how far an issuer's clock may be ahead of ours. It applies to the start of a token's validity, not to its expiry.
	maxClockSkew = time.Minute
	// tokenCacheTime is how long a token is accepted without another check of its signature.
	tokenCacheTime = time.Minute
)

// verifyToken checks a JSON Web Token, or finds it in the cache.
func (v *Verifier) verifyToken(ctx context.Context, text string) (identity.Identity, error) {
	if len(v.issuers) == 0 {
		return identity.Identity{}, unauthorized("this planner takes no tokens")
	}
	if len(text) > maxTokenBytes {
		return identity.Identity{}, unauthorized("the token is longer than the limit of %d KiB", maxTokenBytes>>10)
	}

	text = strings.Join(strings.Fields(text), "") // A pasted token may be broken over several lines.
	return v.verifyCached("token "+text, func(now time.Time) (verification, error) {
		return v.checkToken(ctx, text, now)
	})
}

func (v *Verifier) checkToken(ctx context.Context, text string, now time.Time) (verification, error) {
	token, claims, err := parseToken(text)
	if err != nil {
		return verification{}, err
	}

	// Until the signature is verified, the claims are used only to choose the issuer.
	issuer := v.issuers[claims.Issuer]
	if issuer == nil {
		return verification{}, unauthorized("the token's issuer, %s, is not trusted here", fault.Quote(claims.Issuer))
	}
	allClaims, err := v.checkSignature(ctx, token, issuer, now)
	if err != nil {
		return verification{}, err
	}
	if err := checkClaims(claims, issuer.Audience, now); err != nil {
		return verification{}, err
	}

	who := identity.Identity{
		Issuer:  issuer.Name,
		Subject: claims.Subject,
		Groups:  groupsFromClaim(allClaims, issuer.GroupClaim),
		Method:  issuer.method(),
	}
	cacheTime := min(tokenCacheTime, claims.Expiry.Time().Sub(now))
	return verification{identity: who, expires: now.Add(cacheTime)}, nil
}

// parseToken decodes a token and its standard claims. It does not verify the signature.
func parseToken(text string) (*jwt.JSONWebToken, jwt.Claims, error) {
	const malformed = "the token is not a signed JSON Web Token"

	token, err := jwt.ParseSigned(text, Algorithms)
	if errors.As(err, new(*jose.ErrUnexpectedSignatureAlgorithm)) {
		return nil, jwt.Claims{}, unauthorized("the token is not signed with a public-key algorithm")
	}
	if err != nil {
		return nil, jwt.Claims{}, unauthorized(malformed)
	}

	var claims jwt.Claims
	if err := token.UnsafeClaimsWithoutVerification(&claims); err != nil {
		return nil, jwt.Claims{}, unauthorized(malformed)
	}
	return token, claims, nil
}

// checkSignature checks that the issuer has signed the token, and returns all the token's claims.
func (v *Verifier) checkSignature(
	ctx context.Context, token *jwt.JSONWebToken, issuer *trustedIssuer, now time.Time,
) (map[string]any, error) {
	header := token.Headers[0]
	if len(issuer.Algorithms) > 0 && !slices.Contains(issuer.Algorithms, header.Algorithm) {
		return nil, unauthorized("the token's algorithm, %s, is not one of its issuer's", header.Algorithm)
	}

	var claims map[string]any
	isSigned, err := issuer.hasKey(ctx, now, func(key jose.JSONWebKey) bool {
		// Claims verifies the signature before it decodes anything.
		return keySuitsHeader(key, header) && token.Claims(key.Key, &claims) == nil
	})
	if err != nil {
		return nil, v.unavailable(ctx, "the keys of "+issuer.Name, err)
	}
	if !isSigned {
		return nil, unauthorized("the token is not signed by a key of its issuer")
	}
	return claims, nil
}

// keySuitsHeader reports whether a key is worth trying for a token. An ID or an algorithm that is left out matches any value.
func keySuitsHeader(key jose.JSONWebKey, header jose.Header) bool {
	idMatches := key.KeyID == "" || header.KeyID == "" || key.KeyID == header.KeyID
	algorithmMatches := key.Algorithm == "" || key.Algorithm == header.Algorithm
	isForEncryption := key.Use == "enc"
	return idMatches && algorithmMatches && !isForEncryption
}

func checkClaims(claims jwt.Claims, audience string, now time.Time) error {
	switch {
	case !claims.Audience.Contains(audience):
		return unauthorized("the token's audience is not %s", audience)
	case claims.Expiry == nil:
		return unauthorized("the token has no expiry")
	case !now.Before(claims.Expiry.Time()):
		return unauthorized("the token expired at %s", iso8601.Format(claims.Expiry.Time().UTC()))
	case now.Add(maxClockSkew).Before(claims.NotBefore.Time()):
		return unauthorized("the token is not valid yet")
	case !isValidSubject(claims.Subject):
		return unauthorized("the token's subject is missing, is not one line of text, or is longer than %d bytes", maxSubjectBytes)
	default:
		return nil
	}
}

// isValidSubject reports whether a text can be a user's name.
func isValidSubject(subject string) bool {
	if subject == "" || len(subject) > maxSubjectBytes {
		return false
	}
	return utf8.ValidString(subject) && !strings.ContainsFunc(subject, unicode.IsControl)
}

// groupsFromClaim returns the groups in a claim that holds a list of names, or one name. If there is no such claim,
// a name with dots, such as "realm.roles", is followed as a path into nested claims.
func groupsFromClaim(claims map[string]any, name string) []string {
	switch claim := claims[name].(type) {
	case string:
		return []string{claim}
	case []any:
		var groups []string
		for _, item := range claim {
			if group, isText := item.(string); isText {
				groups = append(groups, group)
			}
		}
		return groups
	}

	first, rest, _ := strings.Cut(name, ".")
	nested, isObject := claims[first].(map[string]any)
	if !isObject {
		return nil
	}
	return groupsFromClaim(nested, rest)
}
