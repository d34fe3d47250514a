package federation

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"net/http"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/httpapi"
)

// tokenLifetime is long enough for one call, even if the upstream's clock differs from ours.
const tokenLifetime = 2 * time.Minute

// signingKeyPurpose sets the signing key apart from the other keys that are derived from the sealing key.
// Changing it would change the public key that upstreams trust.
const signingKeyPurpose = "gateway"

// signingKey returns the key that signs our tokens. It is derived from the sealing key, so it needs no storage of its own.
func (f *Federation) signingKey(ctx context.Context) (ed25519.PrivateKey, error) {
	seed, err := f.Seal.Derive(ctx, signingKeyPurpose)
	if err != nil {
		return nil, err
	}
	return ed25519.NewKeyFromSeed(seed), nil
}

// KeyRoute serves the public key with which an upstream checks our tokens, as a JSON Web Key.
func (f *Federation) KeyRoute() httpapi.Route {
	return httpapi.Get("/signin/key", httpapi.Anyone, f.servePublicKey)
}

func (f *Federation) servePublicKey(c *httpapi.Call) error {
	key, err := f.signingKey(c.Context())
	if err != nil {
		return err
	}

	publicKey := jose.JSONWebKey{Key: key.Public(), Algorithm: string(jose.EdDSA)}
	body, err := publicKey.MarshalJSON()
	if err != nil {
		return fmt.Errorf("encode public key: %w", err)
	}
	return c.Write(http.StatusOK, "application/json", append(body, '\n'))
}

// authorization returns the Authorization header that identifies a user to an upstream. It is empty if no credentials are sent.
func (f *Federation) authorization(ctx context.Context, target upstream, caller plannerapi.Caller) (string, error) {
	if target.Credentials == routing.Forward {
		return caller.Header.Get("Authorization"), nil
	}
	if target.Credentials != routing.Mint {
		return "", nil
	}

	subject := target.Subject(caller.Identity)
	if subject == "" {
		return "", fault.New(fault.Forbidden, "you have no account on %s", target.Name)
	}
	token, err := f.newToken(ctx, subject, target.Audience)
	if err != nil {
		return "", err
	}
	return "Bearer " + token, nil
}

// newToken returns a signed JSON Web Token that expires after tokenLifetime.
func (f *Federation) newToken(ctx context.Context, subject, audience string) (string, error) {
	key, err := f.signingKey(ctx)
	if err != nil {
		return "", err
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: key}, nil)
	if err != nil {
		return "", fmt.Errorf("create token signer: %w", err)
	}

	claims := jwt.Claims{
		Issuer:   f.Settings.Issuer,
		Subject:  subject,
		Audience: jwt.Audience{audience},
		Expiry:   jwt.NewNumericDate(f.Clock().Add(tokenLifetime)),
	}
	token, err := jwt.Signed(signer).Claims(claims).Serialize()
	if err != nil {
		return "", fmt.Errorf("sign token: %w", err)
	}
	return token, nil
}
