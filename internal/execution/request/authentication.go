package request

import (
	"cmp"
	"fmt"

	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
)

func authentications(v yamldoc.Value) (all []document.Authentication) {
	for i, item := range v.List(MaxIdentities) {
		all = append(all, authentication(item, fmt.Sprintf("authentication-%03d", i+1)))
	}
	return all
}

// authentication reads one identity. An unknown method is kept, not refused: the
// draft has the planner pass over it if the list holds another that it accepts.
func authentication(v yamldoc.Value, fallbackName string) document.Authentication {
	f := v.Fields()
	spec := f.Open("spec")
	a := document.Authentication{Name: cmp.Or(name(f), fallbackName), Mode: f.Get("mode").OneOf(document.Explicit, document.Implicit)}
	a.Type, _ = document.FindType(f.Get("type").Text(), document.BasicAuth, document.OIDCAuth, document.RFC7519Token)
	switch a.Type {
	case document.BasicAuth:
		a.Spec.Username, a.Spec.Password = spec.Get("username").Text(), spec.Get("password").Literal()
	case document.OIDCAuth, document.RFC7519Token:
		a.Spec.Token = spec.Get("token").Text()
	default:
		spec.Skip()
		return a
	}
	a.Spec.Issuer, a.Spec.Subject = spec.Get("issuer").Text(), spec.Get("subject").Text()
	return a
}
