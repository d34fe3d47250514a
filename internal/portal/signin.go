package portal

import (
	"cmp"
	"context"
	"crypto/subtle"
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

type signInPage struct {
	Providers           []string
	Password            bool
	Next, Name, Trouble string
}

func (v *visit) signInPage() error { return v.askToSignIn(v.FormValue("next"), nil) }

func (v *visit) askToSignIn(next string, trouble error) error {
	page := signInPage{Next: next, Name: v.PostFormValue("name")}
	if problem, known := problemOf(trouble); known {
		page.Trouble = problem.Detail
	} else if trouble != nil {
		return trouble
	}
	for _, method := range v.API.SignIn.Methods() {
		if page.Password = page.Password || method.Type == document.BasicAuth; method.Type == document.OIDCAuth {
			page.Providers = append(page.Providers, method.Issuer)
		}
	}
	return v.show("signin", "Sign in", page)
}

func (v *visit) withPassword() error {
	if v.API.SignIn == nil {
		return fault.New(fault.NotFound, "This planner has no sign-in.")
	}
	given := document.Credentials{Username: strings.TrimSpace(v.PostFormValue("name")), Password: v.PostFormValue("password")}
	who, err := v.API.SignIn.Entry(v.Context(), document.Authentication{Type: document.BasicAuth, Spec: given}, v.RemoteAddr)
	if err != nil {
		return v.askToSignIn(v.PostFormValue("next"), err)
	}
	return v.begin(who, v.PostFormValue("next"))
}

// flow is a sign-in with one provider, by the code flow with PKCE.
type flow struct {
	oauth2.Config
	ctx      context.Context
	provider *oidc.Provider
}

// flowWith takes only the operator's own providers, which therefore need no guard.
func (v *visit) flowWith(issuer string) (flow, error) {
	methods := v.API.SignIn.Methods()
	i := slices.IndexFunc(methods, func(m document.Method) bool { return m.Type == document.OIDCAuth && m.Issuer == issuer })
	if i < 0 {
		return flow{}, fault.New(fault.Invalid, "That is not a provider of this planner.")
	}
	ctx := oidc.ClientContext(v.Context(), &http.Client{Timeout: 10 * time.Second})
	provider, err := oidc.NewProvider(ctx, issuer)
	if err != nil || !outbound.SafeURL(provider.Endpoint().AuthURL) || !outbound.SafeURL(provider.Endpoint().TokenURL) {
		v.Log.WarnContext(ctx, "a provider cannot be used", "issuer", issuer, "error", err)
		return flow{}, fault.New(fault.Unavailable, "%s does not answer as a provider does. Try again later.", issuer)
	}
	config := oauth2.Config{ClientID: methods[i].Client, Endpoint: provider.Endpoint(), RedirectURL: v.at("/callback"), Scopes: methods[i].Scopes}
	if config.Endpoint.AuthStyle = oauth2.AuthStyleInParams; !slices.Contains(config.Scopes, oidc.ScopeOpenID) {
		config.Scopes = append([]string{oidc.ScopeOpenID}, config.Scopes...)
	}
	return flow{config, ctx, provider}, nil
}

// stateOf ties a provider's reply to this browser, and to the provider that it was sent to.
func (v *visit) stateOf(issuer, next string) string {
	return url.Values{"issuer": {issuer}, "next": {next}, "proof": {v.derived("state " + issuer + " " + next)}}.Encode()
}

func (v *visit) toProvider() error {
	issuer, next := v.FormValue("issuer"), v.FormValue("next")
	f, err := v.flowWith(issuer)
	if err != nil {
		return v.askToSignIn(next, err)
	}
	if v.caller.Who == nil { // or a link from anywhere could sign the user out
		v.renew()
	}
	return v.goTo(f.AuthCodeURL(v.stateOf(issuer, next), oauth2.S256ChallengeOption(v.derived("verifier")), oidc.Nonce(v.derived("nonce"))))
}

func (v *visit) fromProvider() error {
	state, _ := url.ParseQuery(v.FormValue("state")) // what is not sound is not ours
	issuer, next := state.Get("issuer"), state.Get("next")
	failed := func(why string) error {
		return v.askToSignIn(next, fault.New(fault.Invalid, "The sign-in was not completed: %s.", why))
	}
	if subtle.ConstantTimeCompare([]byte(v.FormValue("state")), []byte(v.stateOf(issuer, next))) == 0 {
		return failed("it was not begun in this browser")
	} else if said := v.FormValue("error"); said != "" {
		return failed("the provider says " + fault.Quote(cmp.Or(v.FormValue("error_description"), said)))
	}
	f, err := v.flowWith(issuer)
	if err != nil {
		return v.askToSignIn(next, err)
	}
	granted, err := f.Exchange(f.ctx, v.FormValue("code"), oauth2.VerifierOption(v.derived("verifier")))
	if err != nil {
		v.Log.WarnContext(f.ctx, "a provider refused a code", "issuer", issuer, "error", err)
		return failed("the provider gave no token")
	}
	text, _ := granted.Extra("id_token").(string)
	id, err := f.provider.Verifier(&oidc.Config{ClientID: f.ClientID, SupportedSigningAlgs: signin.AlgorithmNames()}).Verify(f.ctx, text)
	if err != nil || id.Nonce != v.derived("nonce") {
		return failed("the provider's token is not for this sign-in")
	}
	// Whichever token is for the planner says who the user is, as it would on any other call.
	for _, token := range []string{granted.AccessToken, text} {
		var who identity.Identity
		if who, err = v.API.SignIn.Entry(f.ctx, document.Authentication{Type: document.OIDCAuth, Spec: document.Credentials{Token: token, Issuer: issuer}}, v.RemoteAddr); err == nil {
			return v.begin(who, next)
		}
	}
	return v.askToSignIn(next, err)
}
