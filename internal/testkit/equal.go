package testkit

import (
	"reflect"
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
