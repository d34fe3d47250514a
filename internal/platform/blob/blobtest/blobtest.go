// Package blobtest is the conformance suite of the blob port. Every adapter's tests run it.
package blobtest

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/testkit"
)

// Run checks that an adapter keeps the contract of blob.Store. open returns an empty store.
func Run(t *testing.T, open func(*testing.T) blob.Store) {
	tests := map[string]func(*testing.T, blob.Store){
		"a blob reads back from any offset":      testReadBack,
		"a put that fails leaves the old blob":   testFailedPut,
		"a folder lists in order, page by page":  testList,
		"removing a folder leaves its neighbour": testRemoveAll,
		"a key cannot leave the store":           testBadKeys,
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) { test(t, open(t)) })
	}
}

func put(t *testing.T, s blob.Store, key, content string) {
	t.Helper()
	testkit.Check(t, s.Put(t.Context(), key, strings.NewReader(content), int64(len(content))))
}

func expectContent(t *testing.T, s blob.Store, key string, offset int64, want string) {
	t.Helper()
	content, err := s.Open(t.Context(), key, offset)
	testkit.Check(t, err)
	defer content.Close()

	got := testkit.Must(io.ReadAll(content))
	testkit.Equal(t, fmt.Sprintf("%s from offset %d", key, offset), string(got), want)
}

func expectMissing(t *testing.T, s blob.Store, key string) {
	t.Helper()
	if _, err := s.Open(t.Context(), key, 0); !errors.Is(err, blob.ErrNotFound) {
		t.Errorf("%s: got %v, want not found", key, err)
	}
}

func testReadBack(t *testing.T, s blob.Store) {
	const key = "a/b c+(é)%20"
	expectMissing(t, s, key)
	put(t, s, key, "to be replaced")
	put(t, s, key, "content")
	put(t, s, "a/empty", "")
	expectContent(t, s, key, 0, "content")
	expectContent(t, s, key, 6, "t")
	expectContent(t, s, "a/empty", 0, "")
}

func testFailedPut(t *testing.T, s blob.Store) {
	put(t, s, "a/b", "old")
	const announcedSize = 5
	badContents := map[string]io.Reader{
		"short":  strings.NewReader("new"),
		"long":   strings.NewReader("far too long"),
		"broken": io.MultiReader(strings.NewReader("ne"), iotest.ErrReader(errors.New("cut"))),
	}
	for name, content := range badContents {
		if err := s.Put(t.Context(), "a/b", content, announcedSize); err == nil {
			t.Errorf("%s content: got no error", name)
		}
		expectContent(t, s, "a/b", 0, "old")
	}
}

func testList(t *testing.T, s blob.Store) {
	for _, key := range []string{"f/2", "f/10", "f/3", "f/1", "f/deeper/1", "f2/1"} {
		put(t, s, key, key)
	}
	cases := []struct {
		folder, after string
		limit         int
		want          []blob.Info
	}{
		{folder: "f", limit: 2, want: []blob.Info{{Key: "f/1", Size: 3}, {Key: "f/10", Size: 4}}},
		{folder: "f", after: "f/10", limit: 9, want: []blob.Info{{Key: "f/2", Size: 3}, {Key: "f/3", Size: 3}}},
		{folder: "f", after: "f/25", limit: 9, want: []blob.Info{{Key: "f/3", Size: 3}}},
		{folder: "none", limit: 9, want: nil},
	}
	for _, test := range cases {
		got, err := s.List(t.Context(), test.folder, test.after, test.limit)
		testkit.Check(t, err)
		testkit.Equal(t, fmt.Sprintf("%s after %q", test.folder, test.after), got, test.want)
	}
}

func testRemoveAll(t *testing.T, s blob.Store) {
	for _, key := range []string{"f/1", "f/deeper/1", "f2/1"} {
		put(t, s, key, "x")
	}
	// The second removal finds nothing, which is not an error.
	for range 2 {
		testkit.Check(t, s.RemoveAll(t.Context(), "f"))
	}
	expectMissing(t, s, "f/1")
	expectMissing(t, s, "f/deeper/1")
	expectContent(t, s, "f2/1", 0, "x")
}

func testBadKeys(t *testing.T, s blob.Store) {
	for _, key := range []string{"", ".", "../x", "/x", "a/../../x", "a//b"} {
		if err := s.Put(t.Context(), key, strings.NewReader(""), 0); err == nil {
			t.Errorf("Put accepted the key %q", key)
		}
		if err := s.RemoveAll(t.Context(), key); err == nil {
			t.Errorf("RemoveAll accepted the key %q", key)
		}
	}
}
