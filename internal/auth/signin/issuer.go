package signin

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"golang.org/x/time/rate"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/model/document"
)

// Issuer describes a service whose tokens are trusted. The tokens are JSON Web Tokens, whose fields are called claims.
type Issuer struct {
	// Name is the "iss" claim of the issuer's tokens. For an OpenID Connect provider, that is the provider's URL.
	Name string
	// Audience must be in the "aud" claim of the issuer's tokens, which says whom a token is meant for.
	Audience string
	// Keys are the issuer's public keys. An issuer without Keys is an OpenID Connect provider, from which the keys are fetched.
	Keys []jose.JSONWebKey
	// Algorithms names the signature algorithms that the issuer's tokens may use. If it is empty, all of signin.Algorithms are allowed.
	Algorithms []string
	// GroupClaim names the claim that lists a user's groups.
	GroupClaim string
	// Client and Scopes are the OAuth client ID and scopes that "execplan login" uses.
	Client string
	Scopes []string
}

func (i Issuer) method() document.Type {
	if len(i.Keys) > 0 {
		return document.RFC7519Token
	}
	return document.OIDCAuth
}

const (
	// keyCacheTime is how long a provider's keys are cached, and so how long a withdrawn key is still trusted.
	keyCacheTime = 5 * time.Minute
	// forceFetch is a maximum age that no cached keys can meet. Zero is not enough: the keys have a negative age
	// if another call fetched them after this call read the clock.
	forceFetch = -time.Hour

	// A token with an unknown key causes an extra fetch of the keys. Anyone can send such tokens, so the extra fetches are limited.
	extraFetchInterval = 10 * time.Second
	extraFetchBurst    = 3

	maxKeySetBytes = 1 << 20
)

// trustedIssuer is an Issuer together with the keys that have been fetched from it.
type trustedIssuer struct {
	Issuer
	client       *http.Client
	fetchedKeys  cached[[]jose.JSONWebKey]
	extraFetches *rate.Limiter
}

func newTrustedIssuer(issuer Issuer, client *http.Client) *trustedIssuer {
	return &trustedIssuer{
		Issuer:       issuer,
		client:       client,
		extraFetches: rate.NewLimiter(rate.Every(extraFetchInterval), extraFetchBurst),
	}
}

// hasKey reports whether matches is true for one of the issuer's keys.
func (i *trustedIssuer) hasKey(ctx context.Context, now time.Time, matches func(jose.JSONWebKey) bool) (bool, error) {
	if len(i.Keys) > 0 {
		return slices.ContainsFunc(i.Keys, matches), nil
	}

	// Other callers share the result, so this caller's cancellation must not make the fetch fail.
	fetch := func() ([]jose.JSONWebKey, error) { return i.fetchKeys(context.WithoutCancel(ctx)) }

	// The keys are tried before the error is checked, so that the last good keys still work while the provider is down.
	keys, err := i.fetchedKeys.get(now, keyCacheTime, fetch)
	if slices.ContainsFunc(keys, matches) {
		return true, nil
	}
	if err != nil {
		return false, err
	}

	// The provider may have a new key.
	if !i.extraFetches.AllowN(now, 1) {
		return false, nil
	}
	keys, err = i.fetchedKeys.get(now, forceFetch, fetch)
	if err != nil {
		return false, err
	}
	return slices.ContainsFunc(keys, matches), nil
}

func (i *trustedIssuer) fetchKeys(ctx context.Context) ([]jose.JSONWebKey, error) {
	address, err := i.discoverKeySetURL(ctx)
	if err != nil {
		return nil, err
	}
	rawKeys, err := i.fetchKeySet(ctx, address)
	if err != nil {
		return nil, err
	}

	var keys []jose.JSONWebKey
	for _, raw := range rawKeys {
		key, err := ReadKey(string(raw))
		if err != nil {
			continue // A kind of key that we cannot use must not stop us from using the other keys.
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// discoverKeySetURL asks the provider where it publishes its keys.
func (i *trustedIssuer) discoverKeySetURL(ctx context.Context) (string, error) {
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, i.client), i.Name)
	if err != nil {
		return "", fmt.Errorf("fetch the discovery document: %w", err)
	}

	var discovery struct {
		KeySetURL string `json:"jwks_uri"`
	}
	if err := provider.Claims(&discovery); err != nil {
		return "", fmt.Errorf("decode the discovery document: %w", err)
	}
	if !outbound.IsSecureURL(discovery.KeySetURL) {
		return "", fmt.Errorf("its jwks_uri, %q, is not an https URL", discovery.KeySetURL)
	}
	return discovery.KeySetURL, nil
}

// fetchKeySet downloads a JSON Web Key Set, and returns its keys without decoding them.
func (i *trustedIssuer) fetchKeySet(ctx context.Context, address string) ([]json.RawMessage, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, fmt.Errorf("make the request for the key set: %w", err)
	}
	response, err := i.client.Do(request)
	if err != nil {
		return nil, fmt.Errorf("fetch the key set: %w", err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answered %s, and no set of keys", address, response.Status)
	}

	var keySet struct{ Keys []json.RawMessage }
	decoder := json.NewDecoder(io.LimitReader(response.Body, maxKeySetBytes))
	if err := decoder.Decode(&keySet); err != nil {
		return nil, fmt.Errorf("decode the key set at %s: %w", address, err)
	}
	return keySet.Keys, nil
}
