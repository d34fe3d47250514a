package portal

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// providerTimeout limits each call to an OpenID provider.
const providerTimeout = 10 * time.Second

type signInPage struct {
	// Providers has the issuer of each OpenID provider, which is the URL that identifies the provider.
	Providers       []string
	AcceptsPassword bool
	// Next is the path to which the user goes after signing in.
	Next string
	// Name and Error are the user name of an attempt that failed, and why it failed.
	Name  string
	Error string
}

func (r *pageRequest) showSignIn() error { return r.renderSignIn(r.FormValue("next"), "") }

func (r *pageRequest) renderSignIn(next, errorText string) error {
	page := signInPage{Next: next, Name: r.PostFormValue("name"), Error: errorText}
	for _, method := range r.portal.API.SignIn.Methods() {
		if method.Type == document.BasicAuth {
			page.AcceptsPassword = true
		}
		if method.Type == document.OIDCAuth {
			page.Providers = append(page.Providers, method.Issuer)
		}
	}
	return r.renderPage("signin", "Sign in", page)
}

// showSignInFailure shows the sign-in page again, with the reason for the failure.
// If err is an internal error, it shows nothing and returns err.
func (r *pageRequest) showSignInFailure(next string, err error) error {
	problem, isForUser := problemOf(err)
	if !isForUser {
		return err
	}
	return r.renderSignIn(next, problem.Detail)
}

func (r *pageRequest) signInWithPassword() error {
	if r.portal.API.SignIn == nil {
		return fault.New(fault.NotFound, "This planner has no sign-in.")
	}

	next := r.PostFormValue("next")
	credentials := document.Credentials{
		Username: strings.TrimSpace(r.PostFormValue("name")),
		Password: r.PostFormValue("password"),
	}
	user, err := r.verifyCredentials(r.Context(), document.BasicAuth, credentials)
	if err != nil {
		return r.showSignInFailure(next, err)
	}
	return r.beginSession(user, next)
}

// verifyCredentials checks credentials in the same way as the API does, and returns their user.
func (r *pageRequest) verifyCredentials(ctx context.Context, method document.Type, given document.Credentials) (identity.Identity, error) {
	return r.portal.API.SignIn.VerifyEntry(ctx, document.Authentication{Type: method, Spec: given}, r.RemoteAddr)
}

// providerClient signs users in at one OpenID provider, by the authorization code flow with PKCE.
// In that flow, the browser brings a code back from the provider, and we exchange the code for tokens. With PKCE, we send the
// hash of a secret (the challenge) at the start, and the secret itself (the verifier) with the code. So a stolen code is of no use.
type providerClient struct {
	config   oauth2.Config
	provider *oidc.Provider
}

// providerContext returns the context for calls to a provider.
// Only the providers that the operator listed are called, so the calls need no guard against private addresses.
func (r *pageRequest) providerContext() context.Context {
	return oidc.ClientContext(r.Context(), &http.Client{Timeout: providerTimeout})
}

// discoverProvider reads the metadata of a provider. It refuses an issuer that the operator has not listed.
func (r *pageRequest) discoverProvider(ctx context.Context, issuer string) (providerClient, error) {
	methods := r.portal.API.SignIn.Methods()
	index := slices.IndexFunc(methods, func(method document.SignInMethod) bool {
		return method.Type == document.OIDCAuth && method.Issuer == issuer
	})
	if index < 0 {
		return providerClient{}, fault.New(fault.Invalid, "That is not a provider of this planner.")
	}
	method := methods[index]

	provider, err := oidc.NewProvider(ctx, issuer)
	if err != nil {
		return providerClient{}, r.reportUnusableProvider(issuer, err)
	}
	endpoint := provider.Endpoint()
	if !outbound.IsSecureURL(endpoint.AuthURL) || !outbound.IsSecureURL(endpoint.TokenURL) {
		return providerClient{}, r.reportUnusableProvider(issuer, errors.New("its endpoints are not https"))
	}
	endpoint.AuthStyle = oauth2.AuthStyleInParams // We have no client secret, so our ID goes in the form, and not in a header.

	scopes := method.Scopes
	if !slices.Contains(scopes, oidc.ScopeOpenID) {
		scopes = append([]string{oidc.ScopeOpenID}, scopes...)
	}
	config := oauth2.Config{
		ClientID:    method.Client,
		Endpoint:    endpoint,
		RedirectURL: r.portalURL("/callback"),
		Scopes:      scopes,
	}
	return providerClient{config: config, provider: provider}, nil
}

// reportUnusableProvider logs the cause, and returns the error for the user.
func (r *pageRequest) reportUnusableProvider(issuer string, cause error) error {
	r.portal.Log.WarnContext(r.Context(), "a provider cannot be used", "issuer", issuer, "error", cause)
	return fault.New(fault.Unavailable, "%s does not answer as a provider does. Try again later.", issuer)
}

// oauthState returns OAuth's parameter "state". It ties the provider's reply to this browser, and to the provider that was asked.
func (r *pageRequest) oauthState(issuer, next string) string {
	proof := r.deriveSecret(statePurpose + " " + issuer + " " + next)
	return url.Values{"issuer": {issuer}, "next": {next}, "proof": {proof}}.Encode()
}

// startProviderSignIn sends the browser to the provider.
func (r *pageRequest) startProviderSignIn() error {
	issuer := r.FormValue("issuer")
	next := r.FormValue("next")
	oauth, err := r.discoverProvider(r.providerContext(), issuer)
	if err != nil {
		return r.showSignInFailure(next, err)
	}

	// A new cookie gives this attempt new secrets. A user who has signed in keeps the cookie,
	// because otherwise a link from any site could sign them out.
	if r.caller.User == nil {
		r.replaceCookie()
	}

	challenge := oauth2.S256ChallengeOption(r.deriveSecret(verifierPurpose))
	nonce := oidc.Nonce(r.deriveSecret(noncePurpose))
	return r.redirect(oauth.config.AuthCodeURL(r.oauthState(issuer, next), challenge, nonce))
}

// finishProviderSignIn serves the URL to which the provider sends the browser back.
func (r *pageRequest) finishProviderSignIn() error {
	state, _ := url.ParseQuery(r.FormValue("state")) // A malformed state fails the comparison below.
	issuer := state.Get("issuer")
	next := state.Get("next")
	if !equalSecrets(r.FormValue("state"), r.oauthState(issuer, next)) {
		return r.showSignInFailure(next, signInNotCompleted("it was not begun in this browser"))
	}

	if code := r.FormValue("error"); code != "" {
		description := r.FormValue("error_description")
		if description == "" {
			description = code
		}
		return r.showSignInFailure(next, signInNotCompleted("the provider says "+fault.Quote(description)))
	}

	user, err := r.exchangeCode(issuer, r.FormValue("code"))
	if err != nil {
		return r.showSignInFailure(next, err)
	}
	return r.beginSession(user, next)
}

// exchangeCode gets the tokens for an authorization code from the provider, checks them, and returns their user.
func (r *pageRequest) exchangeCode(issuer, code string) (identity.Identity, error) {
	ctx := r.providerContext()
	oauth, err := r.discoverProvider(ctx, issuer)
	if err != nil {
		return identity.Identity{}, err
	}

	tokens, err := oauth.config.Exchange(ctx, code, oauth2.VerifierOption(r.deriveSecret(verifierPurpose)))
	if err != nil {
		r.portal.Log.WarnContext(ctx, "a provider refused a code", "issuer", issuer, "error", err)
		return identity.Identity{}, signInNotCompleted("the provider gave no token")
	}

	idToken, _ := tokens.Extra("id_token").(string)
	if !oauth.isValidIDToken(ctx, idToken, r.deriveSecret(noncePurpose)) {
		return identity.Identity{}, signInNotCompleted("the provider's token is not for this sign-in")
	}

	// The planner may accept either the access token or the ID token. The accepted token says who the user is, as on any other call.
	user, err := r.verifyCredentials(ctx, document.OIDCAuth, document.Credentials{Token: tokens.AccessToken, Issuer: issuer})
	if err == nil {
		return user, nil
	}
	return r.verifyCredentials(ctx, document.OIDCAuth, document.Credentials{Token: idToken, Issuer: issuer})
}

// isValidIDToken reports whether the provider made an ID token for our client, and with the nonce of this sign-in.
func (c providerClient) isValidIDToken(ctx context.Context, idToken, nonce string) bool {
	verifier := c.provider.Verifier(&oidc.Config{ClientID: c.config.ClientID, SupportedSigningAlgs: signin.AlgorithmNames()})
	verified, err := verifier.Verify(ctx, idToken)
	if err != nil {
		return false
	}
	return verified.Nonce == nonce
}

func signInNotCompleted(reason string) error {
	return fault.New(fault.Invalid, "The sign-in was not completed: %s.", reason)
}
