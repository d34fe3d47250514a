package catalogue_test

import (
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/testkit"
)

func TestAllowedImages(t *testing.T) {
	digest, other := "@sha256:"+strings.Repeat("ab", 32), "@sha256:"+strings.Repeat("cd", 32)
	for _, c := range []struct {
		pattern         string
		allows, refuses []string
	}{
		{"ubuntu", []string{"ubuntu:24.04", "docker.io/library/ubuntu", "ubuntu" + digest}, []string{"ubuntu2", "evil.test/ubuntu", "someone/ubuntu"}},
		{"ghcr.io/team/*", []string{"ghcr.io/team/a", "ghcr.io/team/a/b:1"}, []string{"ghcr.io/teams/a", "ghcrxio.test/team/a", "evil.test/ghcr.io/team/a"}},
		{"*.example.org/a", []string{"r.example.org/a"}, []string{"evil.test/x.example.org/a"}},
		{"127.0.0.1:5000/a:1.*", []string{"127.0.0.1:5000/a:1.10"}, []string{"127.0.0.1:5000/a:2", "127.0.0.1:5000/a:1.1" + digest}},
		{"127.0.0.1:5000/*", []string{"127.0.0.1:5000/a:1"}, []string{"127.0.0.1:5001/a:1"}},
		{"team/a" + digest, []string{"team/a" + digest, "team/a:1" + digest}, []string{"team/a", "team/a" + other}},
		{"*", []string{"ubuntu", "ghcr.io/a/b"}, nil},
	} {
		allowed := catalogue.Catalogue{Images: []catalogue.ImagePattern{catalogue.NewImagePattern(c.pattern)}}
		for want, images := range map[bool][]string{true: c.allows, false: c.refuses} {
			for _, image := range images {
				if got := allowed.Images.Allow(testkit.Request("executable: {spec: {image: '" + image + "'}}").Executable.Spec.Container); got != want {
					t.Errorf("pattern %s, image %s: got %v, want %v", c.pattern, image, got, want)
				}
			}
		}
	}
}

func TestFractionsAddUpExactly(t *testing.T) {
	tenth, pool := catalogue.Size{Cores: 0.1, Memory: 0.25}.Load(), catalogue.Size{Cores: 0.3, Memory: 0.75}.Load()
	if got := tenth.Plus(tenth).Plus(tenth); got != pool {
		t.Errorf("got %+v, want %+v", got, pool)
	}
}
