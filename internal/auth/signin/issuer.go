package signin

import (
	"context"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"golang.org/x/time/rate"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/model/document"
)

// Issuer is someone whose tokens are trusted.
type Issuer struct {
	Name, Audience string
	// Keys are its public keys. Without any, it is an OpenID Connect provider, and is asked for them.
	Keys []jose.JSONWebKey
	// Algorithms narrows the package's, unless it is empty.
	Algorithms []string
	GroupClaim string
	// Client and Scopes are what "execplan login" uses.
	Client string
	Scopes []string
}

func (i Issuer) method() document.Type {
	if len(i.Keys) > 0 {
		return document.RFC7519Token
	}
	return document.OIDCAuth
}

// keysKept is how long a key that its provider has withdrawn may still be trusted.
const keysKept = 5 * time.Minute

type issuer struct {
	Issuer
	client *http.Client
	keys   fresh[[]jose.JSONWebKey]
	// early limits the fetches that tokens with unknown keys bring on, since anyone can send those.
	early *rate.Limiter
}

func newIssuer(i Issuer, client *http.Client) *issuer {
	return &issuer{Issuer: i, client: client, early: rate.NewLimiter(rate.Every(10*time.Second), 3)}
}

// signed reports whether one of the issuer's keys verifies. While a provider is down, the keys from before serve.
func (i *issuer) signed(ctx context.Context, now time.Time, verifies func(jose.JSONWebKey) bool) (bool, error) {
	if len(i.Keys) > 0 {
		return slices.ContainsFunc(i.Keys, verifies), nil
	}
	fetch := func() ([]jose.JSONWebKey, error) { return i.fetchKeys(context.WithoutCancel(ctx)) }
	keys, err := i.keys.get(now, keysKept, fetch)
	if slices.ContainsFunc(keys, verifies) {
		return true, nil
	}
	if err == nil && i.early.AllowN(now, 1) {
		keys, err = i.keys.get(now, -time.Hour, fetch) // it may have a new key
		return slices.ContainsFunc(keys, verifies), err
	}
	return false, err
}

func (i *issuer) fetchKeys(ctx context.Context) (keys []jose.JSONWebKey, _ error) {
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, i.client), i.Name)
	if err != nil {
		return nil, err
	}
	var discovered struct {
		URL string `json:"jwks_uri"`
	}
	if err := provider.Claims(&discovered); err != nil || !outbound.SafeURL(discovered.URL) {
		return nil, fmt.Errorf("its jwks_uri, %q, is not an https URL", discovered.URL)
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, discovered.URL, nil)
	if err != nil {
		return nil, err
	}
	response, err := i.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	var set struct{ Keys []json.RawMessage }
	if json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&set) != nil || response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answered %s, and no set of keys", discovered.URL, response.Status)
	}
	for _, text := range set.Keys {
		// A kind of key that we do not know must not spoil the others.
		if key, err := ReadKey(string(text)); err == nil {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

var errNoKey = errors.New("is not a public key: give one in PEM, as a certificate, or as a JSON Web Key")

// ReadKey reads a public key.
func ReadKey(text string) (key jose.JSONWebKey, err error) {
	switch block, _ := pem.Decode([]byte(strings.TrimSpace(text))); {
	case block == nil:
		err = key.UnmarshalJSON([]byte(text))
	case block.Type == "CERTIFICATE":
		var certificate *x509.Certificate
		if certificate, err = x509.ParseCertificate(block.Bytes); err == nil {
			key.Key = certificate.PublicKey
		}
	case block.Type == "RSA PUBLIC KEY":
		key.Key, err = x509.ParsePKCS1PublicKey(block.Bytes)
	default:
		key.Key, err = x509.ParsePKIXPublicKey(block.Bytes)
	}
	if err != nil {
		return jose.JSONWebKey{}, errNoKey
	}
	switch public := key.Key.(type) {
	case *ecdsa.PublicKey, ed25519.PublicKey:
	case *rsa.PublicKey:
		if public.N.BitLen() < 2048 {
			err = errors.New("is an RSA key of fewer than 2048 bits")
		}
	default:
		err = errNoKey
	}
	return key, err
}
