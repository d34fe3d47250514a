package executable

import (
	"bytes"
	"encoding/json"
	"maps"
	"reflect"
	"slices"

	"github.com/execplan/execplan/internal/model/document"
)

// SameSpec reports whether an offered spec is the requested one.
// If the request leaves out the image, the OS or the architecture, the offer may choose it.
//
// It compares every field except the login, which no offer shows. A test in package routing fails if a field is missed.
func SameSpec(requested, offered document.ExecutableSpec) bool {
	return sameImage(requested.Container, offered.Container) &&
		sameProcess(requested.Container, offered.Container) &&
		sameNotebook(requested.Notebook, offered.Notebook) &&
		sameJSON(requested.Options, offered.Options)
}

func sameImage(requested, offered document.Container) bool {
	return (requested.Image == "" || requested.Reference() == offered.Reference()) &&
		(requested.OS == "" || requested.OS == offered.OS) &&
		(requested.Arch == "" || requested.Arch == offered.Arch)
}

func sameProcess(requested, offered document.Container) bool {
	// Nil and empty differ: nil keeps the image's own entrypoint, and an empty list clears it.
	if (requested.Entrypoint == nil) != (offered.Entrypoint == nil) {
		return false
	}
	return slices.Equal(requested.Entrypoint, offered.Entrypoint) &&
		slices.Equal(requested.Command, offered.Command) &&
		maps.Equal(requested.Environment, offered.Environment) &&
		requested.Workdir == offered.Workdir
}

func sameNotebook(requested, offered document.Notebook) bool {
	return requested.Source == offered.Source &&
		requested.Requirements == offered.Requirements &&
		requested.Mode == offered.Mode &&
		requested.Endpoint == offered.Endpoint &&
		sameJSON(requested.Parameters, offered.Parameters)
}

// sameJSON reports whether two texts hold the same value. Spaces, escapes and the order of keys do not count.
func sameJSON(a, b json.RawMessage) bool {
	if bytes.Equal(a, b) {
		return true
	}
	first, ok := decodeExactly(a)
	if !ok {
		return false
	}
	second, ok := decodeExactly(b)
	return ok && reflect.DeepEqual(first, second)
}

// decodeExactly keeps numbers as text, because two long identifiers may round to the same float.
func decodeExactly(text json.RawMessage) (value any, ok bool) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&value); err != nil {
		return nil, false
	}
	return value, true
}
