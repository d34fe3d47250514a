package request

import (
	"github.com/execplan/execplan/internal/document"
	"github.com/execplan/execplan/internal/yamldoc"
)

// authentication reads one identity. An unknown method is kept, not refused: the
// draft has the planner pass over it if the list holds another that it accepts.
func (r *reader) authentication(v yamldoc.Value) document.Authentication {
	f := v.Fields()
	spec := f.Open("spec")
	a := document.Authentication{Name: name(f), Mode: f.Get("mode").OneOf("explicit", "implicit")}
	a.Type, _ = document.FindType(f.Get("type").Text(), document.BasicAuth, document.OIDCAuth, document.RFC7519Token)
	switch a.Type {
	case document.BasicAuth:
		a.Spec.Username, a.Spec.Password = spec.Get("username").Text(), spec.Get("password").Text()
	case document.OIDCAuth, document.RFC7519Token:
		a.Spec.Subject, a.Spec.Token = spec.Get("subject").Text(), spec.Get("token").Text()
	default:
		spec.Skip()
	}
	return a
}
