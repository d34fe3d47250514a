package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/identity"
)

// DefaultClient is the OAuth client ID, and the audience, for a provider that is named on the command line.
// A token's audience names the service for which the token was made.
const DefaultClient = "execplan"

const (
	// defaultGroupClaim is the claim, or field, of a token that lists the user's groups.
	defaultGroupClaim = "groups"
	// defaultScope is what a login asks the provider for: only who the user is.
	defaultScope = "openid"

	maxIssuers         = 20
	maxIssuerNameBytes = 500

	// userSeparator stands between the issuer and the subject in a user's full name, so an issuer must not contain it.
	// The issuer is who vouches for the user, and the subject is the user's ID there.
	userSeparator = "#"
)

// SignIn lists the ways to sign in.
type SignIn struct {
	Issuers []signin.Issuer
	// Htpasswd locates the passwords. On one machine it is the path of a file, and on AWS it is the name of a secret.
	Htpasswd string
}

// Enabled reports whether there is at least one way to sign in.
func (s SignIn) Enabled() bool {
	return len(s.issuerNames()) > 0
}

// issuerNames returns the name of every issuer. The list of passwords counts as an issuer too.
func (s SignIn) issuerNames() []string {
	var names []string
	for _, issuer := range s.Issuers {
		names = append(names, issuer.Name)
	}
	if s.Htpasswd != "" {
		names = append(names, identity.PasswordIssuer)
	}
	return names
}

// AddSignIn adds the htpasswd file and the OpenID Connect provider that the command line names. Either may be empty.
func (c *Config) AddSignIn(htpasswd, provider string) error {
	c.SignIn.Htpasswd = cmp.Or(htpasswd, c.SignIn.Htpasswd)

	if provider != "" && !slices.Contains(c.SignIn.issuerNames(), provider) {
		if !outbound.IsSecureURL(provider) || strings.Contains(provider, userSeparator) {
			return fmt.Errorf("the issuer %s is not an https URL", fault.Quote(provider))
		}
		c.SignIn.Issuers = append(c.SignIn.Issuers, signin.Issuer{
			Name:       provider,
			Audience:   DefaultClient,
			Client:     DefaultClient,
			GroupClaim: defaultGroupClaim,
			Scopes:     []string{defaultScope},
		})
	}

	// A rule that names a user or a group, but no issuer, would apply to whoever has that name at any of the issuers.
	lacksIssuer := func(rule quota.Rule) bool { return rule.Issuer == "" && namesUserOrGroup(rule) }
	if len(c.SignIn.issuerNames()) > 1 && slices.ContainsFunc(c.Policy.Rules, lacksIssuer) {
		return errors.New("with several issuers, each rule of policy for a user or a group must name one; put signin in the file")
	}
	return nil
}

func readSignIn(top *yamldoc.Fields) SignIn {
	section := top.Get("signin")
	fields := section.Fields()

	s := SignIn{Htpasswd: fields.Get("htpasswd").Text()}
	for _, item := range fields.Get("oidc").List(maxIssuers) {
		s.addIssuer(readProvider(item.Fields()), item)
	}
	for _, item := range fields.Get("tokens").List(maxIssuers) {
		s.addIssuer(readTokenIssuer(item.Fields()), item)
	}

	if top.Has("signin") && !s.Enabled() {
		section.Fail("names no method; give oidc, tokens or htpasswd")
	}
	return s
}

// addIssuer adds an issuer. It records a mistake at place if the issuer's name is taken.
func (s *SignIn) addIssuer(issuer signin.Issuer, place yamldoc.Value) {
	if slices.Contains(s.issuerNames(), issuer.Name) || issuer.Name == identity.PasswordIssuer {
		place.Fail("the issuer %s is taken; each has one method", fault.Quote(issuer.Name))
	}
	s.Issuers = append(s.Issuers, issuer)
}

// readProvider reads one item of signin.oidc, which is an OpenID Connect provider.
// If only one of the keys client and audience is given, its value is used for both.
func readProvider(fields *yamldoc.Fields) signin.Issuer {
	issuer := readCommonIssuerKeys(fields)
	issuer.Client = cmp.Or(fields.Get("client").Text(), issuer.Audience)
	issuer.Audience = cmp.Or(issuer.Audience, issuer.Client)

	// One item may hold several scopes with spaces between them, as OAuth writes them.
	for _, scopes := range readStrings(fields.Get("scopes")) {
		issuer.Scopes = append(issuer.Scopes, strings.Fields(scopes)...)
	}
	if len(issuer.Scopes) == 0 {
		issuer.Scopes = []string{defaultScope}
	}

	if outbound.IsSecureURL(issuer.Name) {
		checkIssuer(issuer, fields)
	} else {
		fields.Get("issuer").Fail("must be the provider's https URL, exactly as its tokens have it")
	}
	return issuer
}

// readTokenIssuer reads one item of signin.tokens, which is an issuer of tokens whose public keys are written in the file.
func readTokenIssuer(fields *yamldoc.Fields) signin.Issuer {
	issuer := readCommonIssuerKeys(fields)
	issuer.Keys = readPublicKeys(fields.Get("keys"))
	checkIssuer(issuer, fields)
	return issuer
}

func readCommonIssuerKeys(fields *yamldoc.Fields) signin.Issuer {
	issuer := signin.Issuer{
		Name:       strings.TrimSpace(fields.Get("issuer").Text()),
		Audience:   fields.Get("audience").Text(),
		GroupClaim: cmp.Or(fields.Get("groups").Text(), defaultGroupClaim),
	}
	for _, item := range fields.Get("algorithms").List(maxEntries) {
		issuer.Algorithms = append(issuer.Algorithms, item.OneOf(signin.AlgorithmNames()...))
	}
	return issuer
}

func checkIssuer(issuer signin.Issuer, fields *yamldoc.Fields) {
	switch {
	case issuer.Name == "" || len(issuer.Name) > maxIssuerNameBytes || strings.Contains(issuer.Name, userSeparator):
		fields.Get("issuer").Fail("must be the iss of the tokens: up to %d bytes, with no #", maxIssuerNameBytes)
	case issuer.Audience == "":
		fields.Get("audience").Fail("is missing; without it, a token that was made for another service would do here")
	}
}

func readPublicKeys(list yamldoc.Value) []jose.JSONWebKey {
	items := list.List(maxEntries)
	if len(items) == 0 {
		list.Fail("is missing; list the issuer's public keys")
	}

	var keys []jose.JSONWebKey
	for _, item := range items {
		key, err := signin.ReadKey(publicKeyText(item))
		if err != nil {
			item.Fail("%v", err)
			continue
		}
		keys = append(keys, key)
	}
	return keys
}

// publicKeyText returns a key as text. A mapping is a JSON Web Key that was pasted into the YAML without quotes.
func publicKeyText(value yamldoc.Value) string {
	if !value.IsMapping() {
		return value.Text()
	}
	// Every scalar in a JSON Web Key is a string, even one that looks like a number.
	asString := func(text string, _ bool) (any, bool) { return text, true }
	return string(value.JSON(asString))
}
