package request

import (
	"cmp"
	"fmt"

	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
)

func readAuthentications(list yamldoc.Value) []document.Authentication {
	var identities []document.Authentication
	for i, item := range list.List(MaxIdentities) {
		identities = append(identities, readAuthentication(item, fmt.Sprintf("authentication-%03d", i+1)))
	}
	return identities
}

// readAuthentication reads one identity. It keeps an unknown method and does not refuse it,
// because the draft says that a planner must skip such a method if the list has another method that the planner accepts.
func readAuthentication(value yamldoc.Value, defaultName string) document.Authentication {
	fields := value.Fields()
	spec := fields.Open("spec")
	identity := document.Authentication{
		Name: cmp.Or(readName(fields), defaultName),
		Mode: fields.Get("mode").OneOf(document.Explicit, document.Implicit),
	}
	identity.Type, _ = document.FindType(fields.Get("type").Text(), document.BasicAuth, document.OIDCAuth, document.RFC7519Token)

	switch identity.Type {
	case document.BasicAuth:
		identity.Spec.Username = spec.Get("username").Text()
		identity.Spec.Password = spec.Get("password").Literal()
	case document.OIDCAuth, document.RFC7519Token: // These are OpenID Connect and a JSON Web Token.
		identity.Spec.Token = spec.Get("token").Text()
	default:
		spec.MarkAllRead()
		return identity
	}

	// The issuer is the service that vouches for the user, and the subject is the user's ID at that service.
	identity.Spec.Issuer = spec.Get("issuer").Text()
	identity.Spec.Subject = spec.Get("subject").Text()
	return identity
}
