package notebook

import (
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
