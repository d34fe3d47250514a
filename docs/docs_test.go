// Package docs holds the manual, and tests that keep it true.
package docs

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/platform/metrics"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/flowtest"
)

func read(path string) string { return string(testkit.Must(os.ReadFile(path))) }

func TestMain(m *testing.M) {
	script.Init()
	m.Run()
}

func pages() []string {
	return append(testkit.Must(fs.Glob(os.DirFS(".."), "docs/*.md")), "README.md", "python/README.md", "examples/use-cases/README.md")
}

func TestEveryReasonCodeIsExplained(t *testing.T) {
	manual := read("requests.md") + read("api.md")
	for code, meaning := range document.Meanings {
		if !regexp.MustCompile("(?m)^\\| `" + string(code) + "` \\|.* " + regexp.QuoteMeta(meaning) + " \\|$").MatchString(manual) {
			t.Errorf("no row says that %s means %q", code, meaning)
		}
	}
}

// The commands are run by the end-to-end suite, and so are the examples that they use.
func TestEveryExampleIsSound(t *testing.T) {
	s := flowtest.New(t, flowtest.Options{Offline: true})
	understood := func(text string) error {
		reading, err := request.Read([]byte(text))
		if len(reading.Unknown) > 0 {
			return errors.New(reading.Unknown[0].Text)
		}
		return err
	}
	offered := func(text string) error {
		if reasons := s.Plan(text).Reasons; reasons != nil {
			return errors.New(reasons[0].Text)
		}
		return nil
	}
	added := func(text string) error { return offered(testkit.Executable + text) }
	settings := func(text string) error {
		_, err := config.Read([]byte(text))
		return err
	}
	signIn := testkit.Examples("docs/users.md", "yaml")[0]
	checks := map[string][]func(string) error{
		"README.md": {offered}, "docs/requests.md": {offered, understood}, "docs/linking.md": {added, added}, "docs/notebooks.md": {understood}, "docs/storage.md": {understood},
		"docs/users.md":     {settings, understood, func(text string) error { return settings(signIn + text) }},
		"docs/workflows.md": {func(text string) error { s.Start(text); return nil }},
		"docs/pipes.md": {func(text string) error {
			text = strings.NewReplacer("OTHER-PIPE", s.Pipe("a", "b").Ident, "PIPE", s.Pipe("c", "d").Ident).Replace(text)
			apitest.Expect[flowdoc.Stage](s.Caller, http.StatusCreated, http.MethodPost, "/stages", text)
			return nil
		}},
	}
	for _, page := range pages() {
		examples := testkit.Examples(page, "yaml")
		if len(examples) != len(checks[page]) {
			t.Fatalf("%s has %d examples, and %d are checked", page, len(examples), len(checks[page]))
		}
		for i, example := range examples {
			if err := checks[page][i](example); err != nil {
				t.Errorf("%s, example %d: %v", page, i+1, err)
			}
		}
	}
}

func TestEveryTestThatIsNamedExists(t *testing.T) {
	rows := regexp.MustCompile(`\[(Test\w+)\]\(([^)]+)\)(?:: "([^"]+)")?`).FindAllStringSubmatch(read("conformance.md"), -1)
	for _, named := range rows {
		if source := read(named[2]); !strings.Contains(source, "func "+named[1]+"(") || !strings.Contains(source, named[3]) {
			t.Errorf("there is no %s", named[0])
		}
	}
	if len(rows) < 15 {
		t.Errorf("only %d tests are named", len(rows))
	}
}

func TestEveryMetricIsExplained(t *testing.T) {
	for _, m := range metrics.All {
		if row := fmt.Sprintf("| `%s` | `%s` | `%s` |", m.Series, m.Name, m.Label); !strings.Contains(read("operating.md"), row) {
			t.Errorf("no row starts with %s", row)
		}
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	for _, page := range pages() {
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`).FindAllStringSubmatch(read("../"+page), -1) {
			target := filepath.Join("..", filepath.Dir(page), cmp.Or(link[1], filepath.Base(page)))
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if link[2] != "" && !regexp.MustCompile(`(?im)^#+ `+strings.ReplaceAll(link[2], "-", `\W+`)+`$`).MatchString(read(target)) {
				t.Errorf("%s: %s has no heading %s", page, target, link[2])
			}
		}
	}
}
