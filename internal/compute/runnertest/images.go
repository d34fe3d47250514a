package runnertest

import (
	"archive/tar"
	"os"
	"strings"
	"testing"
	"time"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/mutate"

	"github.com/execplan/execplan/internal/compute/image/goimage"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/containertest"
)

// The tests in this file check how images are pulled and unpacked.

func textFile(path, content string) goimage.Entry {
	return goimage.File(path, []byte(content))
}

func symlink(path, target string) goimage.Entry {
	return goimage.Entry{Header: tar.Header{Typeflag: tar.TypeSymlink, Name: path, Linkname: target}}
}

func hardLink(path, target string) goimage.Entry {
	return goimage.Entry{Header: tar.Header{Typeflag: tar.TypeLink, Name: path, Linkname: target}}
}

func newLayer(entries ...goimage.Entry) v1.Layer {
	return testkit.Must(goimage.Layer(entries...))
}

// probeConfig returns the configuration of an image whose entrypoint is the probe.
func probeConfig() v1.Config {
	return v1.Config{Entrypoint: []string{"/probe"}}
}

func testLayers(t *testing.T, s suite) {
	lower := newLayer(
		textFile("a", "old"),
		textFile("b", "old"),
		textFile("d/hidden", "old"),
		symlink("soft", "/a"),
	)
	upper := newLayer(
		textFile("a", "new"),
		textFile(".wh.b", ""),          // This deletes b.
		textFile("d/.wh..wh..opq", ""), // This hides what the lower layer has in d.
		textFile("d/shown", "new"),
		hardLink("hard", "a"),
	)
	image := s.registry.Push(t, "layers:1", probeConfig(), containertest.ProbeLayer(), lower, upper)

	container := newContainer(image, "read=/a", "read=/b", "read=/d/hidden", "read=/d/shown", "read=/soft", "read=/hard")
	s.launch(t, container).expectSuccess("new\nno /b\nno /d/hidden\nnew\nnew\nnew\n")
}

func testBadImages(t *testing.T, s suite) {
	missing := s.registry.Host + "/nothing:1"
	s.launch(t, newContainer(missing)).expectNoStart(document.BadImage, "not found")

	withoutCommand := s.registry.Push(t, "idle:1", v1.Config{}, containertest.ProbeLayer())
	s.launch(t, newContainer(withoutCommand)).expectNoStart(document.BadImage, "no command")

	native := testkit.Must(goimage.Image(probeConfig(), containertest.ProbeLayer()))
	config := testkit.Must(native.ConfigFile())
	config.Architecture = "s390x"
	foreign := s.registry.PushImage(t, "foreign:1", testkit.Must(mutate.ConfigFile(native, config)))
	s.launch(t, newContainer(foreign)).expectNoStart(document.BadImage, "built for linux/s390x")
}

func testEscapingLayers(t *testing.T, s suite) {
	hostDir := t.TempDir()
	upToHostDir := strings.Repeat("../", 20) + strings.TrimPrefix(hostDir, "/")
	layers := map[string]v1.Layer{
		"dots": newLayer(textFile(upToHostDir+"/escaped", "")),
		"link": newLayer(symlink("way", hostDir), textFile("way/escaped", "")),
	}
	for tag, layer := range layers {
		image := s.registry.Push(t, "escape:"+tag, probeConfig(), containertest.ProbeLayer(), layer)
		s.launch(t, newContainer(image, "say=ran")).expectNoStart(document.BadImage, "outside the image's root")
	}

	if entries := testkit.Must(os.ReadDir(hostDir)); len(entries) > 0 {
		t.Errorf("a layer wrote %v on the host", entries)
	}
}

func testBusyRegistry(t *testing.T, s suite) {
	// This test has its own registry, so that the outage does not disturb the other tests.
	registry := containertest.NewRegistry(t)
	image := registry.PushProbe(t)
	registry.Down.Store(true)
	time.AfterFunc(1500*time.Millisecond, func() { registry.Down.Store(false) })

	s.launch(t, newContainer(image, "say=pulled")).expectSuccess("pulled\n")
}
