// Package kinds lists the kinds of executable that the planner can run. A new kind needs one line here.
package kinds

import (
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/executable"
	"github.com/execplan/execplan/internal/execution/executable/container"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/model/document"
)

// All is the list of kinds. Nothing changes it while a planner runs.
var All = []executable.Kind{
	container.Kind{},
	notebook.Kind{},
}

// Types returns the type of each kind.
func Types() []document.Type {
	types := make([]document.Type, len(All))
	for i, kind := range All {
		types[i] = kind.Type()
	}
	return types
}

// Of returns the kind of an executable. A request with an unknown type is refused as soon as it is read, so it gets no further.
// A request with no executable at all gets the container kind.
func Of(e document.Executable) executable.Kind {
	for _, kind := range All {
		if kind.Type() == e.Type {
			return kind
		}
	}
	return container.Kind{}
}

// Guess returns the kind of a spec whose request gives no type.
func Guess(spec *yamldoc.Fields) executable.Kind {
	for _, kind := range All {
		if kind.Recognizes(spec) {
			return kind
		}
	}
	return container.Kind{}
}

// Expand returns the request with everything added that its kind needs in order to run. Call it once, before planning.
func Expand(request document.Request, settings *catalogue.Catalogue) document.Request {
	if request.Executable.Spec == nil {
		return request
	}
	return Of(request.Executable).Expand(request, settings)
}
