package config

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// SignIn is the ways to sign in.
type SignIn struct {
	Issuers []signin.Issuer
	// Htpasswd is a file on one machine, and the name of a secret on AWS.
	Htpasswd string
}

// Any reports whether there is a way to sign in.
func (s SignIn) Any() bool { return len(s.names()) > 0 }

func (s SignIn) names() (names []string) {
	for _, i := range s.Issuers {
		names = append(names, i.Name)
	}
	if s.Htpasswd != "" {
		names = append(names, identity.PasswordIssuer)
	}
	return names
}

// DefaultClient is the client and the audience of a provider that a flag names.
const DefaultClient = "execplan"

const defaultGroupClaim, defaultScope = "groups", "openid"

// AddSignIn adds the methods that flags name. Either may be empty.
func (c *Config) AddSignIn(htpasswd, provider string) error {
	c.SignIn.Htpasswd = cmp.Or(htpasswd, c.SignIn.Htpasswd)
	if provider != "" && !slices.Contains(c.SignIn.names(), provider) {
		if !outbound.SafeURL(provider) || strings.Contains(provider, "#") {
			return fmt.Errorf("the issuer %s is not an https URL", fault.Quote(provider))
		}
		c.SignIn.Issuers = append(c.SignIn.Issuers, signin.Issuer{Name: provider, Audience: DefaultClient, Client: DefaultClient, GroupClaim: defaultGroupClaim, Scopes: []string{defaultScope}})
	}
	if len(c.SignIn.names()) > 1 && slices.ContainsFunc(c.Policy.Rules, func(r quota.Rule) bool { return r.Issuer == "" && r.User+r.Group != "" }) {
		return errors.New("with several issuers, each rule of policy for a user or a group must name one; put signin in the file")
	}
	return nil
}

const maxIssuers = 20

func readSignIn(top *yamldoc.Fields) (s SignIn) {
	v := top.Get("signin")
	f := v.Fields()
	s.Htpasswd = f.Get("htpasswd").Text()
	for _, kind := range []string{"oidc", "tokens"} {
		for _, item := range f.Get(kind).List(maxIssuers) {
			i := readIssuer(item.Fields(), kind == "oidc")
			if slices.Contains(s.names(), i.Name) || i.Name == identity.PasswordIssuer {
				item.Fail("the issuer %s is taken; each has one method", fault.Quote(i.Name))
			}
			s.Issuers = append(s.Issuers, i)
		}
	}
	if top.Has("signin") && !s.Any() {
		v.Fail("names no method; give oidc, tokens or htpasswd")
	}
	return s
}

func readIssuer(f *yamldoc.Fields, isProvider bool) signin.Issuer {
	name, audience := f.Get("issuer"), f.Get("audience")
	i := signin.Issuer{Name: strings.TrimSpace(name.Text()), Audience: audience.Text(), GroupClaim: cmp.Or(f.Get("groups").Text(), defaultGroupClaim)}
	for _, item := range f.Get("algorithms").List(maxEntries) {
		i.Algorithms = append(i.Algorithms, item.OneOf(signin.AlgorithmNames()...))
	}

	if isProvider {
		i.Client, i.Scopes = f.Get("client").Text(), strings.Fields(strings.Join(texts(f.Get("scopes")), " "))
		i.Audience, i.Client = cmp.Or(i.Audience, i.Client), cmp.Or(i.Client, i.Audience)
		if len(i.Scopes) == 0 {
			i.Scopes = []string{defaultScope}
		}
	} else {
		readKeys(f.Get("keys"), &i)
	}
	switch {
	case isProvider && !outbound.SafeURL(i.Name):
		name.Fail("must be the provider's https URL, exactly as its tokens have it")
	case i.Name == "" || len(i.Name) > 500 || strings.Contains(i.Name, "#"):
		name.Fail("must be the iss of the tokens: up to 500 bytes, with no #")
	case i.Audience == "":
		audience.Fail("is missing; without it, a token that was made for another service would do here")
	}
	return i
}

func readKeys(v yamldoc.Value, i *signin.Issuer) {
	for _, item := range v.List(maxEntries) {
		var text json.RawMessage
		if item.IsMapping() {
			text = item.JSON(func(text string, _ bool) (any, bool) { return text, true })
		} else {
			text = []byte(item.Text())
		}
		key, err := signin.ReadKey(string(text))
		if i.Keys = append(i.Keys, key); err != nil {
			item.Fail("%v", err)
		}
	}
	if len(i.Keys) == 0 {
		v.Fail("is missing; list the issuer's public keys")
	}
}

func texts(v yamldoc.Value) (all []string) {
	for _, item := range v.List(maxEntries) {
		all = append(all, strings.TrimSpace(item.Text()))
	}
	return all
}

func readPolicy(f *yamldoc.Fields, c Config) quota.Policy {
	policy := quota.Policy{Budget: optional(f.Get("budget"), yamldoc.Value.Number)}
	if f.Has("budget") && policy.Budget == nil {
		f.Get("budget").Fail("is empty; leave the key out for no budget")
	}
	for _, item := range f.Get("policy").List(maxEntries) {
		policy.Rules = append(policy.Rules, readRule(item.Fields(), c))
	}
	return policy
}

func readRule(f *yamldoc.Fields, c Config) quota.Rule {
	// An empty user or group would make the rule everyone's, and an empty limit would be none.
	get := func(key string) yamldoc.Value {
		v := f.Get(key)
		if f.Has(key) && (!v.Present() || v.IsText() && v.Word() == "") {
			v.Fail("is empty; give it a value, or leave the key out")
		}
		return v
	}
	issuer, issuers := get("issuer"), c.SignIn.names()
	r := quota.Rule{Issuer: issuer.Text(), User: get("user").Text(), Group: get("group").Text()}
	switch named := r.User != "" || r.Group != ""; {
	case r.Issuer != "" && !slices.Contains(issuers, r.Issuer):
		issuer.Fail("%s is not among those of signin: %v", fault.Quote(r.Issuer), issuers)
	case r.Issuer == "" && named && len(issuers) > 1:
		issuer.Fail("is missing; say whose user or group this is, of %v", issuers)
	case named && len(issuers) == 1:
		r.Issuer = issuers[0]
	}

	// set reads a key whose value may be the word that lifts the limit.
	set := func(key, lifting string, read func(v yamldoc.Value, lifted bool) func(*quota.Limits)) {
		if v := get(key); v.Present() {
			r.Changes = append(r.Changes, read(v, v.IsText() && v.Word() == lifting))
		}
	}
	number := func(key string, read func(yamldoc.Value) float64, field func(*quota.Limits) *float64) {
		set(key, "unlimited", func(v yamldoc.Value, lifted bool) func(*quota.Limits) {
			n := quota.Unlimited
			if !lifted {
				n = read(v)
			}
			return func(l *quota.Limits) { *field(l) = n }
		})
	}
	number("cores", yamldoc.Value.Number, func(l *quota.Limits) *float64 { return &l.Cores })
	number("accelerators", yamldoc.Value.Number, func(l *quota.Limits) *float64 { return &l.Accelerators })
	number("waiting", yamldoc.Value.Number, func(l *quota.Limits) *float64 { return &l.Waiting })
	number("monthly", yamldoc.Value.Number, func(l *quota.Limits) *float64 { return &l.Monthly })
	number("storage", sizeOrNone, func(l *quota.Limits) *float64 { return &l.Storage })
	number("rate", yamldoc.Value.PositiveNumber, func(l *quota.Limits) *float64 { return &l.Rate })
	set("maxduration", "unlimited", func(v yamldoc.Value, lifted bool) func(*quota.Limits) {
		var longest time.Duration
		if !lifted {
			longest = v.PositiveDuration().Std()
		}
		return func(l *quota.Limits) { l.MaxDuration = longest }
	})
	set("pools", "all", func(v yamldoc.Value, lifted bool) func(*quota.Limits) {
		var pools []string
		if !lifted {
			pools = readPoolNames(v, c)
		}
		return func(l *quota.Limits) { l.Pools = pools }
	})
	set("images", "all", func(v yamldoc.Value, lifted bool) func(*quota.Limits) {
		var images catalogue.Images
		if !lifted {
			images = readImages(v)
		}
		return func(l *quota.Limits) { l.Images = images }
	})
	set("admin", "", func(v yamldoc.Value, _ bool) func(*quota.Limits) {
		admin := flag(v)
		if admin && r.User == "" && r.Group == "" {
			v.Fail("would make everyone an administrator; name a user or a group")
		}
		return func(l *quota.Limits) { l.Admin = admin }
	})
	return r
}

// readPoolNames checks the names where the file has its own pools. Otherwise they are the home's.
func readPoolNames(v yamldoc.Value, c Config) []string {
	names := append([]string{}, texts(v)...)
	for _, name := range names {
		isUpstream := document.IsIdentifier(name) || slices.ContainsFunc(c.Federation.Upstreams, func(u routing.Upstream) bool { return u.Name == name })
		if len(c.Pools) > 0 && !isUpstream && !slices.ContainsFunc(c.Pools, func(p Pool) bool { return p.Name == name }) {
			v.Fail("there is no pool named %s", fault.Quote(name))
		}
	}
	return names
}

// sizeOrNone reads a size that may be 0.
func sizeOrNone(v yamldoc.Value) float64 {
	if v.IsText() && v.Word() == "0" {
		return 0
	}
	return v.Size()
}

func flag(v yamldoc.Value) bool {
	word := v.OneOf("true", "false", "yes", "no")
	return word == "true" || word == "yes"
}
