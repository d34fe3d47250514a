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

// Algorithms are those that a token may be signed with. None has a shared secret,
// so nothing in the configuration, and no public key, can be used to make a token.
var Algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

// AlgorithmNames returns the same as text.
func AlgorithmNames() (names []string) {
	for _, a := range Algorithms {
		names = append(names, string(a))
	}
	return names
}

const (
	maxToken = 16 << 10
	// skew is how far an issuer's clock may be ahead of ours.
	skew = time.Minute
	// tokenKept is how long a token is taken on trust once it has been checked.
	tokenKept = time.Minute
)

func (v *Verifier) token(ctx context.Context, text string) (identity.Identity, error) {
	if len(v.issuers) == 0 {
		return identity.Identity{}, refused("this planner takes no tokens")
	} else if len(text) > maxToken {
		return identity.Identity{}, refused("the token is longer than the limit of %d KiB", maxToken>>10)
	}
	text = strings.Join(strings.Fields(text), "") // it may have been broken over lines
	return v.remembering("token "+text, func(now time.Time) (proof, error) { return v.checkToken(ctx, text, now) })
}

func (v *Verifier) checkToken(ctx context.Context, text string, now time.Time) (proof, error) {
	var claims jwt.Claims
	token, err := jwt.ParseSigned(text, Algorithms)
	if errors.As(err, new(*jose.ErrUnexpectedSignatureAlgorithm)) {
		return proof{}, refused("the token is not signed with a public-key algorithm")
	} else if err != nil || token.UnsafeClaimsWithoutVerification(&claims) != nil {
		return proof{}, refused("the token is not a signed JSON Web Token")
	}
	from, header := v.issuers[claims.Issuer], token.Headers[0]
	if from == nil {
		return proof{}, refused("the token's issuer, %s, is not trusted here", fault.Quote(claims.Issuer))
	} else if len(from.Algorithms) > 0 && !slices.Contains(from.Algorithms, header.Algorithm) {
		return proof{}, refused("the token's algorithm, %s, is not one of its issuer's", header.Algorithm)
	}

	var all map[string]any
	signed, err := from.signed(ctx, now, func(key jose.JSONWebKey) bool {
		fits := (key.KeyID == "" || header.KeyID == "" || key.KeyID == header.KeyID) && (key.Algorithm == "" || key.Algorithm == header.Algorithm)
		return fits && key.Use != "enc" && token.Claims(key.Key, &all) == nil
	})
	switch {
	case err != nil:
		return proof{}, v.unavailable(ctx, "the keys of "+from.Name, err)
	case !signed:
		return proof{}, refused("the token is not signed by a key of its issuer")
	case !claims.Audience.Contains(from.Audience):
		return proof{}, refused("the token's audience is not %s", from.Audience)
	case claims.Expiry == nil:
		return proof{}, refused("the token has no expiry")
	case !now.Before(claims.Expiry.Time()):
		return proof{}, refused("the token expired at %s", iso8601.Format(claims.Expiry.Time().UTC()))
	case now.Add(skew).Before(claims.NotBefore.Time()):
		return proof{}, refused("the token is not valid yet")
	case !goodSubject(claims.Subject):
		return proof{}, refused("the token's subject is missing, is not one line of text, or is longer than 255 bytes")
	}
	who := identity.Identity{Issuer: from.Name, Subject: claims.Subject, Groups: groups(all, from.GroupClaim), Method: from.method()}
	return proof{who, now.Add(min(tokenKept, claims.Expiry.Time().Sub(now)))}, nil
}

func goodSubject(s string) bool {
	return s != "" && len(s) <= 255 && utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl)
}

// groups reads a claim that is a list or one name. Dots in its name may lead into other claims.
func groups(claims map[string]any, name string) (all []string) {
	switch claim := claims[name].(type) {
	case string:
		return []string{claim}
	case []any:
		for _, item := range claim {
			if group, ok := item.(string); ok {
				all = append(all, group)
			}
		}
		return all
	}
	outer, rest, _ := strings.Cut(name, ".")
	if inner, ok := claims[outer].(map[string]any); ok {
		return groups(inner, rest)
	}
	return nil
}
