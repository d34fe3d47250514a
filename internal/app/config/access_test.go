package config_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

func TestAKeyMayBeWrittenAsAMapping(t *testing.T) {
	key := apitest.NewProvider(t).Key()
	mapping := string(testkit.Must(json.Marshal(key)))

	c, err := config.Read([]byte("signin: {tokens: {issuer: portal, audience: a, keys: " + mapping + "}}"))
	testkit.Check(t, err)
	testkit.Equal(t, "key ID", c.SignIn.Issuers[0].Keys[0].KeyID, key.KeyID)
}

func TestSlipsThatWouldOpenAPlannerAreRefused(t *testing.T) {
	const twoIssuers = "signin: {htpasswd: x, oidc: {issuer: 'https://a.example', client: c}}\n"
	for _, test := range []struct{ text, want string }{
		{"signin:", "names no method"},
		{"signin: {oidc: {issuer: 'http://a.example', client: c}}", "https URL"},
		{"signin: {oidc: {issuer: 'https://a.example'}}", "audience (line 1): is missing"},
		{"signin: {oidc: {issuer: 'https://a.example', client: c, algorithms: none}}", "RS256"},
		{"signin: {oidc: [&a {issuer: 'https://a.example', client: c}, *a]}", "is taken"},
		{"federation: {upstreams: {url: 'ivo://a.test/planner', secrets: true}}", "a registry would choose"},
		{"signin: {tokens: {issuer: a, audience: b}}", "public keys"},
		{"signin: {tokens: {issuer: a, audience: b, keys: hunter2}}", "is not a public key"},
		{twoIssuers + "policy: {user: vera, admin: true}", "say whose user"},
		{twoIssuers + "policy: {issuer: 'https://b.example', cores: 1}", "is not among"},
		{twoIssuers + "policy: {admin: true}", "everyone an administrator"},
		{"policy: {group: , cores: 100}", "is empty"},
		{"policy: {monthly: }", "is empty"},
		{"policy: {montly: 5}", `"monthly"`},
		{"policy: {cores: -1}", "cores"},
		{"policy: {images: []}", "lists no image"},
		{"pools: {name: a}\npolicy: {pools: b}", `no pool named "b"`},
		{"budget:", "is empty"},
		{"tls: {key: k}", "certificate"},
	} {
		_, err := config.Read([]byte(test.text))
		if err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s: got %v, want %q", test.text, err, test.want)
		}
	}
}
