// Package docs holds the manual, and tests that keep it true.
package docs

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/config"
	"github.com/execplan/execplan/internal/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/sandbox"
)

func read(path string) string { return string(testkit.Must(os.ReadFile(path))) }

func TestEveryReasonCodeIsExplained(t *testing.T) {
	manual := read("requests.md") + read("api.md")
	for code, meaning := range document.Meanings {
		if !regexp.MustCompile("(?m)^\\| `" + string(code) + "` \\|.* " + regexp.QuoteMeta(meaning) + " \\|$").MatchString(manual) {
			t.Errorf("no row says that %s means %q", code, meaning)
		}
	}
}

func TestTheExampleRequestsGetOffers(t *testing.T) {
	s := sandbox.New(t)
	for _, page := range []string{"../README.md", "requests.md"} {
		_, example, _ := strings.Cut(read(page), "```yaml\n")
		example, _, _ = strings.Cut(example, "```")
		if answer := testkit.Must(s.Plan(t.Context(), testkit.Sole("reader"), testkit.Request(example))); len(answer.Reasons) > 0 {
			t.Errorf("%s: got %+v", page, answer.Reasons)
		}
	}
}

func TestTheExampleTriggerAndCalloutGetOffers(t *testing.T) {
	request := testkit.Executable
	for _, example := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(read("linking.md"), -1) {
		request += example[1]
	}
	answer := testkit.Must(sandbox.New(t).Plan(t.Context(), testkit.Sole("reader"), testkit.Request(request)))
	if asked := answer.Offers.Request; len(asked.Triggers) != 1 || len(asked.Callouts) != 1 {
		t.Errorf("got %+v", answer)
	}
}

func TestTheExampleOfAPolicyIsSound(t *testing.T) {
	var text string
	for _, example := range regexp.MustCompile("(?s)```yaml\n((signin|budget):.*?)```").FindAllStringSubmatch(read("users.md"), -1) {
		text += example[1]
	}
	if c, err := config.Read([]byte(text)); err != nil || len(c.SignIn.Issuers) != 2 || len(c.Policy.Rules) != 3 {
		t.Errorf("got %+v (%v)", c, err)
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	for _, page := range append(testkit.Must(filepath.Glob("*.md")), "../README.md") {
		for _, link := range regexp.MustCompile(`\]\(([^):#]+)[^):]*\)`).FindAllStringSubmatch(read(page), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), link[1])); err != nil {
				t.Errorf("%s: %v", page, err)
			}
		}
	}
}

func TestTheExampleOfStorageIsRead(t *testing.T) {
	example := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindStringSubmatch(read("storage.md"))[1]
	if r := testkit.Request(example).Resources; len(r.Storage) != 3 || document.Writable(r.VolumesOf("plates")) || !document.Writable(r.VolumesOf("out")) {
		t.Errorf("got %+v", r)
	}
}
