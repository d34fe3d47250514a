package testkit

import (
	"reflect"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// Equal fails the test, and prints the difference, unless got and want are equal. what says which value is compared.
// Unexported fields are compared too. An empty slice or map differs from nil, unless an option says otherwise.
func Equal[T any](t testing.TB, what string, got, want T, options ...cmp.Option) bool {
	t.Helper()
	diff := Diff(got, want, options...)
	if diff != "" {
		t.Errorf("%s differs (-want +got):\n%s", what, diff)
	}
	return diff == ""
}

// Diff returns the difference that Equal would print, or an empty string. It is for callers that have no testing.TB.
func Diff[T any](got, want T, options ...cmp.Option) string {
	allFields := cmp.Exporter(func(reflect.Type) bool { return true })
	return cmp.Diff(want, got, allFields, cmp.Options(options))
}

// ContainsJSON reports whether everything in the decoded JSON value old is still in current.
// An object may have gained fields, but an array that had items must have the same number of items.
func ContainsJSON(current, old any) bool {
	switch old := old.(type) {
	case map[string]any:
		fields, isObject := current.(map[string]any)
		if !isObject {
			return false
		}
		for key, value := range old {
			if !ContainsJSON(fields[key], value) {
				return false
			}
		}
		return true
	case []any:
		items, isArray := current.([]any)
		if !isArray {
			return false
		}
		// An array that was empty puts no limit on the current array.
		return len(old) == 0 || slices.EqualFunc(items, old, ContainsJSON)
	default:
		return reflect.DeepEqual(current, old)
	}
}
