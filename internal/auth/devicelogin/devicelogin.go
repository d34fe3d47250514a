// Package devicelogin signs a user in to a planner's OpenID Connect provider, by the device flow, and keeps the tokens.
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

// Session is what a user has of one planner's provider.
type Session struct {
	Client   string `json:"client"`
	Audience string `json:"audience"`
	TokenURL string `json:"tokenurl"`

	Token   string    `json:"token"`
	Expires time.Time `json:"expires"`
	Refresh string    `json:"refresh,omitempty"`
}

func (s Session) config() *oauth2.Config {
	return &oauth2.Config{ClientID: s.Client, Endpoint: oauth2.Endpoint{TokenURL: s.TokenURL, AuthStyle: oauth2.AuthStyleInParams}}
}

// Begin runs the device flow. It calls show with where the user must go, and waits until they have been there.
func Begin(ctx context.Context, method document.Method, show func(url, code string)) (Session, error) {
	if !outbound.SafeURL(method.Issuer) {
		return Session{}, fmt.Errorf("the provider %q is not at an https URL", method.Issuer)
	}
	provider, err := oidc.NewProvider(ctx, method.Issuer)
	if err != nil {
		return Session{}, fmt.Errorf("ask %s how to sign in: %w", method.Issuer, err)
	}
	endpoints := provider.Endpoint()
	if !outbound.SafeURL(endpoints.DeviceAuthURL) || !outbound.SafeURL(endpoints.TokenURL) {
		return Session{}, fmt.Errorf("%s has no device flow over https; get a token from it by other means, and use --token", method.Issuer)
	}
	s := Session{Client: method.Client, Audience: method.Audience, TokenURL: endpoints.TokenURL}
	config := s.config()
	config.Scopes, config.Endpoint.DeviceAuthURL = method.Scopes, endpoints.DeviceAuthURL

	device, err := config.DeviceAuth(ctx)
	if err != nil {
		return s, err
	}
	show(cmp.Or(device.VerificationURIComplete, device.VerificationURI), device.UserCode)
	granted, err := config.DeviceAccessToken(ctx, device)
	if err != nil {
		return s, fmt.Errorf("the sign-in was not completed: %w", err)
	}
	return s.with(granted)
}

// with takes whichever of the provider's tokens is for the planner. Only the planner verifies it.
func (s Session) with(granted *oauth2.Token) (Session, error) {
	idToken, _ := granted.Extra("id_token").(string)
	for _, text := range []string{granted.AccessToken, idToken} {
		var claims jwt.Claims
		if token, err := jwt.ParseSigned(text, signin.Algorithms); err == nil && token.UnsafeClaimsWithoutVerification(&claims) == nil && claims.Audience.Contains(s.Audience) {
			s.Token, s.Expires, s.Refresh = text, claims.Expiry.Time(), granted.RefreshToken
			return s, nil
		}
	}
	return s, fmt.Errorf("the provider gave no JSON Web Token for the audience %q", s.Audience)
}

func (s Session) renewed(ctx context.Context) (Session, error) {
	if s.Refresh == "" {
		return s, errors.New("the provider gave no way to renew it")
	}
	granted, err := s.config().TokenSource(ctx, &oauth2.Token{RefreshToken: s.Refresh}).Token()
	if err != nil {
		return s, err
	}
	return s.with(granted)
}
