// Package devicelogin signs a user of the command line in to a planner's OpenID Connect provider, and keeps the tokens in a file.
//
// It uses the device flow (RFC 8628), in which the user confirms a code in a browser on any machine.
package devicelogin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/oauth2"

	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/model/document"
)

// Session is a user's login to one planner: the token, and what is needed to renew it.
type Session struct {
	ClientID string `json:"client"`   // ClientID is the name under which the provider knows this program.
	Audience string `json:"audience"` // Audience is what the planner requires in a token's "aud" claim.
	TokenURL string `json:"tokenurl"` // TokenURL is where the provider exchanges RefreshToken for a new Token.

	Token        string    `json:"token"`
	Expires      time.Time `json:"expires"`
	RefreshToken string    `json:"refresh,omitempty"`
}

// Login runs the device flow. It calls prompt with the page that the user must open and the code to give there,
// and then waits until the user has done so.
func Login(ctx context.Context, method document.SignInMethod, prompt func(url, code string)) (Session, error) {
	endpoints, err := discoverEndpoints(ctx, method.Issuer)
	if err != nil {
		return Session{}, err
	}
	session := Session{ClientID: method.Client, Audience: method.Audience, TokenURL: endpoints.TokenURL}
	config := session.oauthConfig()
	config.Scopes = method.Scopes
	config.Endpoint.DeviceAuthURL = endpoints.DeviceAuthURL

	device, err := config.DeviceAuth(ctx)
	if err != nil {
		return Session{}, err
	}
	// The complete URI already holds the code, so the user need not type it. Not every provider gives one.
	prompt(cmp.Or(device.VerificationURIComplete, device.VerificationURI), device.UserCode)

	granted, err := config.DeviceAccessToken(ctx, device)
	if err != nil {
		return Session{}, fmt.Errorf("the sign-in was not completed: %w", err)
	}
	return session.withTokens(granted)
}

// discoverEndpoints asks the provider at the URL issuer for its URLs.
// It refuses any insecure URL, because a token sent there could be read in transit.
func discoverEndpoints(ctx context.Context, issuer string) (oauth2.Endpoint, error) {
	if !outbound.IsSecureURL(issuer) {
		return oauth2.Endpoint{}, fmt.Errorf("the provider %q is not at an https URL", issuer)
	}
	provider, err := oidc.NewProvider(ctx, issuer)
	if err != nil {
		return oauth2.Endpoint{}, fmt.Errorf("ask %s how to sign in: %w", issuer, err)
	}

	endpoints := provider.Endpoint()
	if !outbound.IsSecureURL(endpoints.DeviceAuthURL) || !outbound.IsSecureURL(endpoints.TokenURL) {
		return oauth2.Endpoint{}, fmt.Errorf(
			"%s has no device flow over https; get a token from it by other means, and use --token", issuer)
	}
	return endpoints, nil
}

func (s Session) oauthConfig() *oauth2.Config {
	return &oauth2.Config{
		ClientID: s.ClientID,
		Endpoint: oauth2.Endpoint{TokenURL: s.TokenURL, AuthStyle: oauth2.AuthStyleInParams},
	}
}

// renew exchanges the refresh token for new tokens, and returns the session with them.
func (s Session) renew(ctx context.Context) (Session, error) {
	if s.RefreshToken == "" {
		return Session{}, errors.New("the provider gave no way to renew it")
	}
	source := s.oauthConfig().TokenSource(ctx, &oauth2.Token{RefreshToken: s.RefreshToken})
	granted, err := source.Token()
	if err != nil {
		return Session{}, err
	}
	return s.withTokens(granted)
}

// withTokens returns the session with the granted token that is meant for the planner.
// A provider grants an access token, for calling services, and may add an ID token, which says who the user is.
// With some providers the planner's audience is in the access token, and with others in the ID token.
func (s Session) withTokens(granted *oauth2.Token) (Session, error) {
	idToken, _ := granted.Extra("id_token").(string)
	for _, token := range []string{granted.AccessToken, idToken} {
		claims, ok := unverifiedClaims(token)
		if ok && claims.Audience.Contains(s.Audience) {
			s.Token = token
			s.Expires = claims.Expiry.Time()
			s.RefreshToken = granted.RefreshToken
			return s, nil
		}
	}
	return Session{}, fmt.Errorf("the provider gave no JSON Web Token for the audience %q", s.Audience)
}

// unverifiedClaims reads the claims of a JSON Web Token. It does not check the signature, because the planner will.
func unverifiedClaims(token string) (claims jwt.Claims, ok bool) {
	parsed, err := jwt.ParseSigned(token, signin.Algorithms)
	if err != nil {
		return jwt.Claims{}, false
	}
	if err := parsed.UnsafeClaimsWithoutVerification(&claims); err != nil {
		return jwt.Claims{}, false
	}
	return claims, true
}
