package catalogue_test

import (
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/testkit"
)

func TestAllowedImages(t *testing.T) {
	digest := "@sha256:" + strings.Repeat("ab", 32)
	otherDigest := "@sha256:" + strings.Repeat("cd", 32)
	for _, test := range []struct {
		pattern         string
		allows, refuses []string
	}{
		{
			pattern: "ubuntu",
			allows:  []string{"ubuntu:24.04", "docker.io/library/ubuntu", "ubuntu" + digest},
			refuses: []string{"ubuntu2", "evil.test/ubuntu", "someone/ubuntu"},
		},
		{
			pattern: "ghcr.io/team/*",
			allows:  []string{"ghcr.io/team/a", "ghcr.io/team/a/b:1"},
			refuses: []string{"ghcr.io/teams/a", "ghcrxio.test/team/a", "evil.test/ghcr.io/team/a"},
		},
		{
			pattern: "*.example.org/a",
			allows:  []string{"r.example.org/a"},
			refuses: []string{"evil.test/x.example.org/a"},
		},
		{
			pattern: "127.0.0.1:5000/a:1.*",
			allows:  []string{"127.0.0.1:5000/a:1.10"},
			refuses: []string{"127.0.0.1:5000/a:2", "127.0.0.1:5000/a:1.1" + digest},
		},
		{
			pattern: "127.0.0.1:5000/*",
			allows:  []string{"127.0.0.1:5000/a:1"},
			refuses: []string{"127.0.0.1:5001/a:1"},
		},
		{
			pattern: "team/a" + digest,
			allows:  []string{"team/a" + digest, "team/a:1" + digest},
			refuses: []string{"team/a", "team/a" + otherDigest},
		},
		{
			pattern: "*",
			allows:  []string{"ubuntu", "ghcr.io/a/b"},
		},
	} {
		for _, image := range test.allows {
			if !allows(test.pattern, image) {
				t.Errorf("the pattern %s refuses %s", test.pattern, image)
			}
		}
		for _, image := range test.refuses {
			if allows(test.pattern, image) {
				t.Errorf("the pattern %s allows %s", test.pattern, image)
			}
		}
	}
}

func allows(pattern, image string) bool {
	request := testkit.Request("executable: {spec: {image: '" + image + "'}}")
	return catalogue.Images{catalogue.NewImagePattern(pattern)}.Allow(request.Executable.Spec.Container)
}

func TestFractionsAddUpExactly(t *testing.T) {
	third := catalogue.Size{Cores: 0.1, Memory: 0.25}.Load()
	whole := catalogue.Size{Cores: 0.3, Memory: 0.75}.Load()
	testkit.Equal(t, "the sum of three thirds", third.Plus(third).Plus(third), whole)
}
