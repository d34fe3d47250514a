package image_test

import (
	"archive/tar"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/remote"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/compute/image"
	"github.com/execplan/execplan/internal/compute/image/goimage"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
)

func newCache(t *testing.T) image.Cache {
	return image.Cache{
		Dir:          t.TempDir(),
		Transport:    outbound.Policy{Loopback: true}.GuardedTransport(),
		MaxBytes:     1 << 20,
		StallTimeout: time.Minute,
	}
}

// specFor returns the spec of a container with that image, for this machine's architecture.
func specFor(reference string) document.Container {
	spec := testkit.Request("executable: {spec: {image: '" + reference + "'}}").Executable.Spec.Container
	spec.OS = "linux"
	spec.Arch = runtime.GOARCH
	return spec
}

// pull fetches and checks all of an image, and returns its command. The tests tell images apart by their commands.
// The job's start is past, which gives the registry the longest time to say whether a tag has moved.
func pull(t *testing.T, cache image.Cache, reference string) (string, error) {
	return pullForStart(t, cache, reference, time.Time{})
}

func pullForStart(t *testing.T, cache image.Cache, reference string, start time.Time) (string, error) {
	found, err := cache.Find(t.Context(), specFor(reference), start)
	if err != nil {
		return "", err
	}
	if err := found.Unpack(t.Context(), func(io.Reader) error { return nil }); err != nil {
		return "", err
	}
	return found.Process.Args[0], nil
}

func expectCommand(t *testing.T, cache image.Cache, reference, want string) {
	t.Helper()
	got, err := pull(t, cache, reference)
	if err != nil {
		t.Fatalf("%s: got %v, want %q", reference, err, want)
	}
	if got != want {
		t.Fatalf("%s: got %q, want %q", reference, got, want)
	}
}

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

type layer = []goimage.Entry

func newImage(command string, layers ...layer) v1.Image {
	built := testkit.Must(goimage.Image(v1.Config{Cmd: []string{command}}))
	for _, entries := range layers {
		next := testkit.Must(goimage.Layer(entries...))
		built = testkit.Must(mutate.AppendLayers(built, next))
	}
	return built
}

func file(path string) goimage.Entry {
	return goimage.File(path, nil)
}

func folder(path string) goimage.Entry {
	return goimage.Entry{Header: tar.Header{Typeflag: tar.TypeDir, Name: path}}
}

func symlink(path, target string) goimage.Entry {
	return goimage.Entry{Header: tar.Header{Typeflag: tar.TypeSymlink, Name: path, Linkname: target}}
}

func hardLink(path, target string) goimage.Entry {
	return goimage.Entry{Header: tar.Header{Typeflag: tar.TypeLink, Name: path, Linkname: target}}
}

func TestTheCache(t *testing.T) {
	registry := containertest.NewRegistry(t)
	cache := newCache(t)

	first := newImage("first", layer{file("a")})
	tag := registry.PushImage(t, "tool:latest", first)
	pinned := registry.Host + "/tool@" + testkit.Must(first.Digest()).String()
	expectCommand(t, cache, tag, "first")
	expectCommand(t, cache, pinned, "first")

	readsBefore := registry.BlobReads.Load()
	expectCommand(t, cache, tag, "first")
	expectCommand(t, cache, pinned, "first")
	if reads := registry.BlobReads.Load() - readsBefore; reads > 0 {
		t.Errorf("a cached image was downloaded again, in %d reads", reads)
	}

	registry.PushImage(t, "tool:latest", newImage("moved", layer{file("a")}))
	expectCommand(t, cache, tag, "moved")
	registry.Down.Store(true)
	expectCommand(t, cache, tag, "moved")
	expectCommand(t, cache, pinned, "first")

	const day = 24 * time.Hour
	testkit.Check(t, cache.Prune(time.Now().Add(40*day)))
	expectCommand(t, cache, tag, "moved")
	testkit.Check(t, cache.Prune(time.Now().Add(50*day)))
	_, err := pull(t, cache, tag)
	if !errors.As(err, new(*image.UnreachableError)) {
		t.Errorf("after pruning: got %v, want the registry unreachable", err)
	}
}

func TestARegistryThatHangs(t *testing.T) {
	registry := containertest.NewRegistry(t)
	cache := newCache(t)
	tool := newImage("a", layer{file("a")})
	reference := registry.PushImage(t, "tool:1", tool)

	cache.StallTimeout = 200 * time.Millisecond
	layerDigest := testkit.Must(tool.Manifest()).Layers[0].Digest.Hex
	registry.HangOn.Store(&layerDigest)
	_, err := pull(t, cache, reference)
	unreachable, ok := errors.AsType[*image.UnreachableError](err)
	if !ok || !unreachable.Busy() {
		t.Fatalf("got %v, want the download given up, and worth another try", err)
	}

	cache.StallTimeout = time.Minute
	registry.HangOn.Store(nil)
	expectCommand(t, cache, reference, "a")

	// Shortly before a start, the cache soon stops waiting for the manifest.
	registry.HangOn.Store(new("/manifests/"))
	if _, err := pullForStart(t, cache, reference, time.Now().Add(time.Second)); err != nil {
		t.Errorf("got %v, want the cached image", err)
	}
}

func TestAnIndexGivesTheImageOfOurArchitecture(t *testing.T) {
	reference := containertest.NewRegistry(t).Host + "/multi:1"
	index := v1.ImageIndex(empty.Index)
	for _, arch := range []string{"s390x", runtime.GOARCH} {
		index = mutate.AppendManifests(index, mutate.IndexAddendum{
			Add:        newImage(arch),
			Descriptor: v1.Descriptor{Platform: &v1.Platform{OS: "linux", Architecture: arch}},
		})
	}
	testkit.Check(t, remote.WriteIndex(testkit.Must(name.ParseReference(reference)), index))

	expectCommand(t, newCache(t), reference, runtime.GOARCH)
}

func TestRegistriesAreReachedThroughTheGuard(t *testing.T) {
	reference := containertest.NewRegistry(t).PushImage(t, "a:1", newImage("a"))
	cache := newCache(t)
	cache.Transport = outbound.Policy{}.GuardedTransport() // This policy refuses loopback.

	_, err := pull(t, cache, reference)
	expectError(t, err, "--allow-net")
}

func TestARegistryWithABadCertificateIsNotWaitedFor(t *testing.T) {
	badCertificate := &image.UnreachableError{Cause: &url.Error{
		Op:  "Get",
		URL: "https://example.org/v2/",
		Err: &tls.CertificateVerificationError{Err: x509.UnknownAuthorityError{}},
	}}
	if badCertificate.Busy() {
		t.Error("a registry with a bad certificate counts as busy")
	}

	brokenConnection := &image.UnreachableError{Cause: io.ErrUnexpectedEOF}
	if !brokenConnection.Busy() {
		t.Error("a registry that broke a connection does not count as busy")
	}
}

func TestLayersMustStayInsideTheRoot(t *testing.T) {
	accepted := map[string][]layer{
		"absolute names":              {{file("/etc/a"), file("./b"), folder("./")}},
		"links that are not followed": {{symlink("a", "/proc/mounts"), symlink("b", "../../x")}},
		"merged usr": {
			{file("usr/lib/a"), symlink("lib", "usr/lib"), symlink("usr/lib64", "/lib")},
			{file("usr/lib64/b")},
		},
		"a folder replaces a link":      {{symlink("a", "/nowhere")}, {folder("a/"), file("a/b")}},
		"a link under a whiteout":       {{symlink("d/a", "gone")}, {file(".wh.d")}, {file("d/a/b")}},
		"a link under an opaque folder": {{symlink("d/a", "gone")}, {file("d/.wh..wh..opq"), file("d/a/b")}},
	}
	escaping := map[string][]layer{
		"a link that an opaque folder keeps":     {{symlink("d/a", "../.."), file("d/.wh..wh..opq"), file("d/a/b")}},
		"dots":                                   {{file("a/../../b")}},
		"the parent itself":                      {{folder("..")}},
		"a hard link out":                        {{hardLink("a", "../etc/passwd")}},
		"a hard link out, to the name of a link": {{symlink("a", "b"), hardLink("c", "../a")}},
		"a link up":                              {{symlink("a", "..")}, {file("a/b")}},
		"a chain of links":                       {{file("d/x"), symlink("d/up", ".."), symlink("a", "d/up/.."), file("a/b")}},
		"a link to the host":                     {{symlink("a", "/home/someone"), file("a/b")}},
		"a hard link to such a link":             {{symlink("a", ".."), hardLink("b", "a"), file("b/c")}},
		"a loop":                                 {{symlink("a", "a"), file("a/b")}},
		"a whiteout of the parent":               {{file(".wh...")}},
	}

	registry := containertest.NewRegistry(t)
	pullLayers := func(t *testing.T, layers ...layer) error {
		reference := registry.PushImage(t, "layers:1", newImage("a", layers...))
		_, err := pull(t, newCache(t), reference)
		return err
	}
	for name, layers := range accepted {
		t.Run(name, func(t *testing.T) { testkit.Check(t, pullLayers(t, layers...)) })
	}
	for name, layers := range escaping {
		t.Run(name, func(t *testing.T) { expectError(t, pullLayers(t, layers...), "outside the image's root") })
	}
	t.Run("a small layer that unpacks to too much", func(t *testing.T) {
		zeros := goimage.File("zeros", make([]byte, 2<<20))
		expectError(t, pullLayers(t, layer{zeros}), "larger than the limit")
	})
}

func TestATreeIsMadeOnceAndWhole(t *testing.T) {
	reference := containertest.NewRegistry(t).PushImage(t, "tool:1", newImage("a", layer{file("a")}))
	found := testkit.Must(newCache(t).Find(t.Context(), specFor(reference), time.Time{}))

	_, err := found.EnsureTree(t.Context(), "tree", func(dir string) error {
		testkit.Check(t, os.MkdirAll(filepath.Join(dir, "half"), 0o700))
		return errors.New("the fill was cut short")
	})
	if err == nil {
		t.Fatal("a failed fill gave a tree")
	}

	var fills atomic.Int32
	fill := func(dir string) error {
		fills.Add(1)
		return os.MkdirAll(filepath.Join(dir, "whole"), 0o700)
	}
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			tree := testkit.Must(found.EnsureTree(t.Context(), "tree", fill))
			entries := testkit.Must(os.ReadDir(tree))
			if len(entries) != 1 || entries[0].Name() != "whole" {
				t.Errorf("the tree holds %v, want only the folder named whole", entries)
			}
		})
	}
	callers.Wait()
	testkit.Equal(t, "the number of fills", fills.Load(), 1)
}

func TestWhatALoginFetchedIsCachedForItsUserAlone(t *testing.T) {
	registry := containertest.NewRegistry(t)
	cache := newCache(t)
	spec := specFor(registry.PushImage(t, "tool:1", newImage("a", layer{file("a")})))
	registry.Private.Store(true)

	spec.Login = &document.Login{Username: "vera", Password: apitest.Password, Owner: "vera"}
	found, err := cache.Find(t.Context(), spec, time.Time{})
	testkit.Check(t, err)
	// Once this digest is cached, Vera no longer needs the registry.
	spec.Digest = found.Digest.String()
	_, err = cache.Find(t.Context(), spec, time.Time{})
	testkit.Check(t, err)

	otherUsers := map[string]*document.Login{
		"no login":         nil,
		"a wrong password": {Username: "vera", Password: "guess", Owner: "ada"},
	}
	for name, login := range otherUsers {
		t.Run(name, func(t *testing.T) {
			spec.Login = login
			_, err := cache.Find(t.Context(), spec, time.Time{})
			expectError(t, err, "needs a login")
		})
	}
}
