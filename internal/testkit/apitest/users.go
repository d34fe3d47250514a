package apitest

import (
	"fmt"
	"strings"

	"golang.org/x/crypto/bcrypt"

	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
)

// SingleUser returns the identity of the only user of a planner that has no sign-in.
func SingleUser(name string) identity.Identity {
	return identity.Identity{Subject: name}
}

// Password is the password of every user in Htpasswd. Tests search for "marker-secret" to find secrets that have leaked.
const Password = "marker-secret:pässword"

// Htpasswd returns a password file for the named users.
func Htpasswd(names ...string) string {
	var file strings.Builder
	for _, name := range names {
		hash := testkit.Must(bcrypt.GenerateFromPassword([]byte(Password), bcrypt.MinCost))
		fmt.Fprintf(&file, "%s:%s\n", name, hash)
	}
	return file.String()
}
