package identity_test

import (
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
)

func TestAUsersNameIncludesTheIssuer(t *testing.T) {
	testkit.Equal(t, "a signed-in user", identity.Identity{Issuer: "https://id.org", Subject: "ann"}.User(), "https://id.org#ann")
	testkit.Equal(t, "the local user", identity.Identity{Subject: identity.Local}.User(), "local")
}

func TestAnAreaIsASafeFolderName(t *testing.T) {
	longest := strings.Repeat("a", 255)
	for user, want := range map[string]string{
		"local":                     "local",
		"https://id.org#ann":        "ann",
		"htpasswd#a#b":              "a#b",
		"htpasswd#a/b\x00c":         "a_b_c",
		"htpasswd#..":               "~",
		"htpasswd#" + longest:       longest,
		"htpasswd#" + longest + "a": "~",
	} {
		testkit.Equal(t, "the area of "+user, identity.Area(user), want)
	}
}

func TestADocumentNamesOnlyUsersWhoSignedIn(t *testing.T) {
	local := identity.Identity{Subject: identity.Local}
	withPassword := identity.Identity{Issuer: "htpasswd", Subject: "ann", Method: document.BasicAuth, Mode: document.Implicit}
	withToken := identity.Identity{Issuer: "https://id.org", Subject: "ann", Method: document.OIDCAuth, Name: "work"}

	entries := identity.ToAuthentications(local, withPassword, withToken)
	testkit.Equal(t, "the entries", entries, []document.Authentication{
		{Type: document.BasicAuth, Mode: "implicit", Spec: document.Credentials{Issuer: "htpasswd", Subject: "ann", Username: "ann"}},
		{Type: document.OIDCAuth, Name: "work", Spec: document.Credentials{Issuer: "https://id.org", Subject: "ann"}},
	})
	testkit.Equal(t, "a match with the user's own entry", withToken.Matches(entries[1]), true)
	testkit.Equal(t, "a match with another issuer's entry", withToken.Matches(entries[0]), false)
	withoutIssuer := document.Authentication{Spec: document.Credentials{Subject: "local"}}
	testkit.Equal(t, "a match without an issuer", local.Matches(withoutIssuer), false)
}
