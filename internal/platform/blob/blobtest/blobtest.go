// Package blobtest is the conformance suite of the blob port.
package blobtest

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/testkit"
)

// Run holds an adapter to the contract. open returns an empty store.
func Run(t *testing.T, open func(*testing.T) blob.Store) {
	for name, test := range map[string]func(*testing.T, blob.Store){
		"a blob reads back from any offset":      readsBack,
		"a put that fails leaves the old blob":   failedPut,
		"a folder lists in order, page by page":  list,
		"removing a folder leaves its neighbour": removeAll,
		"a key cannot leave the store":           badKeys,
	} {
		t.Run(name, func(t *testing.T) { test(t, open(t)) })
	}
}

func put(t *testing.T, s blob.Store, key, content string) {
	t.Helper()
	testkit.Check(t, s.Put(t.Context(), key, strings.NewReader(content), int64(len(content))))
}

func expect(t *testing.T, s blob.Store, key string, offset int64, want string) {
	t.Helper()
	content, err := s.Open(t.Context(), key, offset)
	testkit.Check(t, err)
	defer content.Close()
	if got := testkit.Must(io.ReadAll(content)); string(got) != want {
		t.Errorf("%s from %d: got %q, want %q", key, offset, got, want)
	}
}

func expectNone(t *testing.T, s blob.Store, key string) {
	t.Helper()
	if _, err := s.Open(t.Context(), key, 0); !errors.Is(err, blob.ErrNotFound) {
		t.Errorf("%s: got %v, want not found", key, err)
	}
}

func readsBack(t *testing.T, s blob.Store) {
	const key = "a/b c+(é)%20"
	expectNone(t, s, key)
	put(t, s, key, "to be replaced")
	put(t, s, key, "content")
	put(t, s, "a/empty", "")
	expect(t, s, key, 0, "content")
	expect(t, s, key, 6, "t")
	expect(t, s, "a/empty", 0, "")
}

func failedPut(t *testing.T, s blob.Store) {
	put(t, s, "a/b", "old")
	for name, content := range map[string]io.Reader{
		"short":  strings.NewReader("new"),
		"long":   strings.NewReader("far too long"),
		"broken": io.MultiReader(strings.NewReader("ne"), iotest.ErrReader(errors.New("cut"))),
	} {
		if err := s.Put(t.Context(), "a/b", content, 5); err == nil {
			t.Errorf("%s content: got no error", name)
		}
		expect(t, s, "a/b", 0, "old")
	}
}

func list(t *testing.T, s blob.Store) {
	for _, key := range []string{"f/2", "f/10", "f/3", "f/1", "f/deeper/1", "f2/1"} {
		put(t, s, key, key)
	}
	for _, c := range []struct {
		folder, after string
		limit         int
		want          []blob.Info
	}{
		{"f", "", 2, []blob.Info{{Key: "f/1", Size: 3}, {Key: "f/10", Size: 4}}},
		{"f", "f/10", 9, []blob.Info{{Key: "f/2", Size: 3}, {Key: "f/3", Size: 3}}},
		{"f", "f/25", 9, []blob.Info{{Key: "f/3", Size: 3}}},
		{"none", "", 9, nil},
	} {
		if got, err := s.List(t.Context(), c.folder, c.after, c.limit); err != nil || !slices.Equal(got, c.want) {
			t.Errorf("%s after %q: got %v, %v; want %v", c.folder, c.after, got, err, c.want)
		}
	}
}

func removeAll(t *testing.T, s blob.Store) {
	for _, key := range []string{"f/1", "f/deeper/1", "f2/1"} {
		put(t, s, key, "x")
	}
	for range 2 {
		testkit.Check(t, s.RemoveAll(t.Context(), "f"))
	}
	expectNone(t, s, "f/1")
	expectNone(t, s, "f/deeper/1")
	expect(t, s, "f2/1", 0, "x")
}

func badKeys(t *testing.T, s blob.Store) {
	for _, key := range []string{"", ".", "../x", "/x", "a/../../x", "a//b"} {
		if s.Put(t.Context(), key, strings.NewReader(""), 0) == nil || s.RemoveAll(t.Context(), key) == nil {
			t.Errorf("key %q was taken", key)
		}
	}
}
