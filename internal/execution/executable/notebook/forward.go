package notebook

import (
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/executable"
	"github.com/execplan/execplan/internal/model/document"
)

// Hidden is executable.IsHidden.
func Hidden(storageName string) bool { return executable.IsHidden(storageName) }

// PathOf is executable.HiddenRequestPath.
func PathOf(storageName string) string { return executable.HiddenRequestPath(storageName) }

// Shown is executable.WithoutHidden.
func Shown(resources document.Resources) document.Resources {
	return executable.WithoutHidden(resources)
}

// Expand is kinds.Expand, for notebooks only.
func Expand(request document.Request, settings catalogue.Notebooks) document.Request {
	if request.Notebook().Source == "" {
		return request
	}
	return Kind{}.Expand(request, &catalogue.Catalogue{Notebooks: settings})
}

// Container returns the container of Kind.Launch.
func Container(base document.Container, token string) document.Container {
	return launcherContainer(base, token)
}
