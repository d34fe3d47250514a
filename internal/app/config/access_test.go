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
	c, err := config.Read([]byte("signin: {tokens: {issuer: portal, audience: a, keys: " + string(testkit.Must(json.Marshal(key))) + "}}"))
	if err != nil || c.SignIn.Issuers[0].Keys[0].KeyID != key.KeyID {
		t.Errorf("got %+v (%v)", c.SignIn, err)
	}
}

func TestSlipsThatWouldOpenAPlannerAreRefused(t *testing.T) {
	const two = "signin: {htpasswd: x, oidc: {issuer: 'https://a.example', client: c}}\n"
	for text, want := range map[string]string{
		"signin:": "names no method",
		"signin: {oidc: {issuer: 'http://a.example', client: c}}":                    "https URL",
		"signin: {oidc: {issuer: 'https://a.example'}}":                              "audience (line 1): is missing",
		"signin: {oidc: {issuer: 'https://a.example', client: c, algorithms: none}}": "RS256",
		"signin: {oidc: [&a {issuer: 'https://a.example', client: c}, *a]}":          "is taken",
		"federation: {upstreams: {url: 'ivo://a.test/planner', secrets: true}}":      "a registry would choose",
		"signin: {tokens: {issuer: a, audience: b}}":                                 "public keys",
		"signin: {tokens: {issuer: a, audience: b, keys: hunter2}}":                  "is not a public key",
		two + "policy: {user: vera, admin: true}":                                    "say whose user",
		two + "policy: {issuer: 'https://b.example', cores: 1}":                      "is not among",
		two + "policy: {admin: true}":                                                "everyone an administrator",
		"policy: {group: , cores: 100}":                                              "is empty",
		"policy: {monthly: }":                                                        "is empty",
		"policy: {montly: 5}":                                                        `"monthly"`,
		"policy: {cores: -1}":                                                        "cores",
		"policy: {images: []}":                                                       "lists no image",
		"pools: {name: a}\npolicy: {pools: b}":                                       `no pool named "b"`,
		"budget:":                                                                    "is empty",
		"tls: {key: k}":                                                              "certificate",
	} {
		if _, err := config.Read([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}
