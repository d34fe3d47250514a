package federation

import (
	"context"
	"crypto/ed25519"
	"net/http"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/httpapi"
)

// tokenLifetime is for one call, with room for clocks that differ.
const tokenLifetime = 2 * time.Minute

func (f *Federation) key(ctx context.Context) (ed25519.PrivateKey, error) {
	seed, err := f.Seal.Derive(ctx, "gateway")
	if err != nil {
		return nil, err
	}
	return ed25519.NewKeyFromSeed(seed), nil
}

// KeyRoute serves, as a JSON Web Key, what an upstream needs to check our tokens.
func (f *Federation) KeyRoute() httpapi.Route {
	return httpapi.Get("/signin/key", httpapi.Anyone, func(c *httpapi.Call) error {
		key, err := f.key(c.Context())
		if err != nil {
			return err
		}
		text, err := jose.JSONWebKey{Key: key.Public(), Algorithm: string(jose.EdDSA)}.MarshalJSON()
		if err != nil {
			return err
		}
		return c.Write(http.StatusOK, "application/json", append(text, '\n'))
	})
}

// credential returns the Authorization by which a user is known to an upstream.
func (f *Federation) credential(ctx context.Context, u upstream, who plannerapi.Asker) (string, error) {
	switch subject := u.Subject(who.Identity); {
	case u.Credentials == routing.Forward:
		return who.Header.Get("Authorization"), nil
	case u.Credentials != routing.Mint:
		return "", nil
	case subject == "":
		return "", fault.New(fault.Forbidden, "you have no account on %s", u.Name)
	default:
		key, err := f.key(ctx)
		if err != nil {
			return "", err
		}
		signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: key}, nil)
		if err != nil {
			return "", err
		}
		claims := jwt.Claims{Issuer: f.Settings.Issuer, Subject: subject, Audience: jwt.Audience{u.Audience}, Expiry: jwt.NewNumericDate(f.Clock().Add(tokenLifetime))}
		token, err := jwt.Signed(signer).Claims(claims).Serialize()
		return "Bearer " + token, err
	}
}
