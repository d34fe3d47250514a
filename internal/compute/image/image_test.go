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
	return image.Cache{Dir: t.TempDir(), Via: outbound.Policy{Loopback: true}.Transport(), MaxBytes: 1 << 20, Stall: time.Minute}
}

// pull returns the command of an image, once all of it is fetched and checked.
func pull(t *testing.T, cache image.Cache, reference string) (string, error) {
	spec := testkit.Request("executable: {spec: {image: '" + reference + "'}}").Executable.Spec.Container
	spec.OS, spec.Arch = "linux", runtime.GOARCH
	found, err := cache.Find(t.Context(), spec, time.Now().Add(time.Second))
	if err != nil {
		return "", err
	}
	return found.Process.Args[0], found.Unpack(t.Context(), func(io.Reader) error { return nil })
}

func made(command string, layers ...[]goimage.Entry) v1.Image {
	img := testkit.Must(goimage.Image(v1.Config{Cmd: []string{command}}))
	for _, entries := range layers {
		img = testkit.Must(mutate.AppendLayers(img, testkit.Must(goimage.Layer(entries...))))
	}
	return img
}

type entries = []goimage.Entry

func file(path string) goimage.Entry { return goimage.File(path, nil) }

func entry(kind byte, name, target string) goimage.Entry {
	return goimage.Entry{Header: tar.Header{Typeflag: kind, Name: name, Linkname: target}}
}

func TestTheCache(t *testing.T) {
	registry, cache := containertest.NewRegistry(t), newCache(t)
	expect := func(reference, want string) {
		t.Helper()
		if got, err := pull(t, cache, reference); got != want || err != nil {
			t.Fatalf("%s: got %q, %v; want %q", reference, got, err, want)
		}
	}
	first := made("first", entries{file("a")})
	tag := registry.PushImage(t, "tool:latest", first)
	pinned := registry.Host + "/tool@" + testkit.Must(first.Digest()).String()
	expect(tag, "first")
	expect(pinned, "first")

	before := registry.BlobReads.Load()
	expect(tag, "first")
	expect(pinned, "first")
	if reads := registry.BlobReads.Load() - before; reads > 0 {
		t.Errorf("a cached image was downloaded again, in %d reads", reads)
	}

	registry.PushImage(t, "tool:latest", made("moved", entries{file("a")}))
	expect(tag, "moved")
	registry.Down.Store(true)
	expect(tag, "moved")
	expect(pinned, "first")

	testkit.Check(t, cache.Prune(time.Now().Add(40*24*time.Hour)))
	expect(tag, "moved")
	testkit.Check(t, cache.Prune(time.Now().Add(50*24*time.Hour)))
	if _, err := pull(t, cache, tag); !errors.As(err, new(*image.UnreachableError)) {
		t.Errorf("after pruning: got %v, want the registry unreachable", err)
	}
}

func TestARegistryThatHangs(t *testing.T) {
	registry, cache := containertest.NewRegistry(t), newCache(t)
	img := made("a", entries{file("a")})
	reference := registry.PushImage(t, "tool:1", img)

	cache.Stall = 200 * time.Millisecond
	registry.HangOn.Store(new(testkit.Must(img.Manifest()).Layers[0].Digest.Hex))
	_, err := pull(t, cache, reference)
	if got, ok := errors.AsType[*image.UnreachableError](err); !ok || !got.Busy() {
		t.Fatalf("got %v, want the download given up, and worth another try", err)
	}

	cache.Stall = time.Minute
	for _, hangOn := range []*string{nil, new("/manifests/")} {
		registry.HangOn.Store(hangOn)
		if _, err := pull(t, cache, reference); err != nil {
			t.Errorf("got %v, want the image, first fetched and then cached", err)
		}
	}
}

func TestAnIndexGivesTheImageOfOurArchitecture(t *testing.T) {
	reference := containertest.NewRegistry(t).Host + "/multi:1"
	index := v1.ImageIndex(empty.Index)
	for _, arch := range []string{"s390x", runtime.GOARCH} {
		index = mutate.AppendManifests(index, mutate.IndexAddendum{Add: made(arch), Descriptor: v1.Descriptor{Platform: &v1.Platform{OS: "linux", Architecture: arch}}})
	}
	testkit.Check(t, remote.WriteIndex(testkit.Must(name.ParseReference(reference)), index))
	if got, err := pull(t, newCache(t), reference); got != runtime.GOARCH || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestRegistriesAreReachedThroughTheGuard(t *testing.T) {
	cache := newCache(t)
	cache.Via = outbound.Policy{}.Transport()
	if _, err := pull(t, cache, containertest.NewRegistry(t).PushImage(t, "a:1", made("a"))); err == nil || !strings.Contains(err.Error(), "--allow-net") {
		t.Errorf("got %v, want loopback refused", err)
	}
}

func TestARegistryWithABadCertificateIsNotWaitedFor(t *testing.T) {
	cause := &url.Error{Op: "Get", URL: "https://example.org/v2/", Err: &tls.CertificateVerificationError{Err: x509.UnknownAuthorityError{}}}
	if (&image.UnreachableError{Cause: cause}).Busy() || !(&image.UnreachableError{Cause: io.ErrUnexpectedEOF}).Busy() {
		t.Error("it is taken for a busy one, or a busy one for it")
	}
}

func TestLayersMustStayInsideTheRoot(t *testing.T) {
	const outside, symlink, hardlink = "outside the image's root", tar.TypeSymlink, tar.TypeLink
	registry := containertest.NewRegistry(t)
	for name, c := range map[string]struct {
		layers []entries
		want   string
	}{
		"absolute names":                     {[]entries{{file("/etc/a"), file("./b"), entry(tar.TypeDir, "./", "")}}, ""},
		"links that are not followed":        {[]entries{{entry(symlink, "a", "/proc/mounts"), entry(symlink, "b", "../../x")}}, ""},
		"merged usr":                         {[]entries{{file("usr/lib/a"), entry(symlink, "lib", "usr/lib"), entry(symlink, "usr/lib64", "/lib")}, {file("usr/lib64/b")}}, ""},
		"a folder replaces a link":           {[]entries{{entry(symlink, "a", "/nowhere")}, {entry(tar.TypeDir, "a/", ""), file("a/b")}}, ""},
		"a link under a whiteout":            {[]entries{{entry(symlink, "d/a", "gone")}, {file(".wh.d")}, {file("d/a/b")}}, ""},
		"a link under an opaque folder":      {[]entries{{entry(symlink, "d/a", "gone")}, {file("d/.wh..wh..opq"), file("d/a/b")}}, ""},
		"a link that an opaque folder keeps": {[]entries{{entry(symlink, "d/a", "../.."), file("d/.wh..wh..opq"), file("d/a/b")}}, outside},
		"dots":                               {[]entries{{file("a/../../b")}}, outside},
		"the parent itself":                  {[]entries{{entry(tar.TypeDir, "..", "")}}, outside},
		"a hard link out":                    {[]entries{{entry(hardlink, "a", "../etc/passwd")}}, outside},
		"a link up":                          {[]entries{{entry(symlink, "a", "..")}, {file("a/b")}}, outside},
		"a chain of links":                   {[]entries{{file("d/x"), entry(symlink, "d/up", ".."), entry(symlink, "a", "d/up/.."), file("a/b")}}, outside},
		"a link to the host":                 {[]entries{{entry(symlink, "a", "/home/someone"), file("a/b")}}, outside},
		"a hard link to such a link":         {[]entries{{entry(symlink, "a", ".."), entry(hardlink, "b", "a"), file("b/c")}}, outside},
		"a loop":                             {[]entries{{entry(symlink, "a", "a"), file("a/b")}}, outside},
		"a whiteout of the parent":           {[]entries{{file(".wh...")}}, outside},
		"a bomb":                             {[]entries{{goimage.File("zeros", make([]byte, 2<<20))}}, "larger than the limit"},
	} {
		_, err := pull(t, newCache(t), registry.PushImage(t, "layers:1", made("a", c.layers...)))
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}

func TestATreeIsMadeOnceAndWhole(t *testing.T) {
	spec := testkit.Request("executable: {spec: {os: linux, arch: " + runtime.GOARCH + ", image: '" + containertest.NewRegistry(t).PushProbe(t) + "'}}").Executable.Spec
	found := testkit.Must(newCache(t).Find(t.Context(), spec.Container, time.Time{}))
	fill := func(name string, err error) func(string) error {
		return func(dir string) error { return errors.Join(os.MkdirAll(filepath.Join(dir, name), 0o700), err) }
	}
	if _, err := found.Tree(t.Context(), "t", fill("half", errors.New("cut"))); err == nil {
		t.Fatal("a failed fill gave a tree")
	}
	var fills atomic.Int32
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			tree := testkit.Must(found.Tree(t.Context(), "t", func(dir string) error { fills.Add(1); return fill("whole", nil)(dir) }))
			if got := testkit.Must(os.ReadDir(tree)); len(got) != 1 || got[0].Name() != "whole" {
				t.Errorf("got %v", got)
			}
		})
	}
	if group.Wait(); fills.Load() != 1 {
		t.Errorf("the tree was made %d times", fills.Load())
	}
}

func TestWhatALoginFetchedIsCachedForItsUserAlone(t *testing.T) {
	registry, cache := containertest.NewRegistry(t), newCache(t)
	spec := testkit.Request("executable: {spec: {os: linux, arch: " + runtime.GOARCH + ", image: '" + registry.PushProbe(t) + "'}}").Executable.Spec.Container
	registry.Private.Store(true)
	find := func(login *document.Login) error {
		spec.Login = login
		found, err := cache.Find(t.Context(), spec, time.Time{})
		if err == nil {
			spec.Digest = found.Digest.String() // from here on, what is cached needs no registry
		}
		return err
	}
	vera := &document.Login{Username: "vera", Password: apitest.Password, Owner: "vera"}
	testkit.Check(t, errors.Join(find(vera), find(vera)))
	for _, login := range []*document.Login{nil, {Username: "vera", Password: "guess", Owner: "ada"}} {
		if err := find(login); err == nil || !strings.Contains(err.Error(), "needs a login") {
			t.Errorf("with %+v: got %v", login, err)
		}
	}
}
