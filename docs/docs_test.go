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
	"github.com/execplan/execplan/internal/testkit/servertest"
)

func TestMain(m *testing.M) {
	script.Init()
	m.Run()
}

func read(path string) string {
	return string(testkit.Must(os.ReadFile(path)))
}

// pages returns the path of every page of the manual, from the top of the repository.
func pages() []string {
	inDocs := testkit.Must(fs.Glob(os.DirFS(".."), "docs/*.md"))
	return append(inDocs, "README.md", "python/README.md", "examples/use-cases/README.md")
}

func TestEveryReasonCodeIsExplained(t *testing.T) {
	manual := read("requests.md") + read("api.md")
	for code, meaning := range document.Meanings {
		row := regexp.MustCompile("(?m)^\\| `" + string(code) + "` \\|.* " + regexp.QuoteMeta(meaning) + " \\|$")
		if !row.MatchString(manual) {
			t.Errorf("no row says that %s means %q", code, meaning)
		}
	}
}

// exampleCheck returns an error if an example of YAML in the manual does not work.
type exampleCheck func(text string) error

func isRequest(text string) error {
	reading, err := request.Read([]byte(text))
	if len(reading.Refusals) > 0 {
		return errors.New(reading.Refusals[0].Text)
	}
	return err
}

func isConfiguration(text string) error {
	_, err := config.Read([]byte(text))
	return err
}

// exampleChecks returns, for each page, one check for each of its examples of YAML, in their order.
func exampleChecks(t *testing.T) map[string][]exampleCheck {
	site := servertest.NewWithFlows(t, servertest.FlowOptions{Offline: true})
	getsOffers := func(text string) error {
		if reasons := site.Plan(text).Reasons; reasons != nil {
			return errors.New(reasons[0].Text)
		}
		return nil
	}
	getsOffersWithAnExecutable := func(text string) error {
		return getsOffers(testkit.Executable + text)
	}
	isConfigurationWithSignIn := func(text string) error {
		signIn := testkit.CodeBlocks("docs/users.md", "yaml")[0]
		return isConfiguration(signIn + text)
	}

	// These two fail the test themselves if the planner refuses the example.
	startsAWorkflow := func(text string) error {
		site.StartWorkflow(text)
		return nil
	}
	startsAStage := func(text string) error {
		pipes := strings.NewReplacer("OTHER-PIPE", site.CreatePipe("a", "b").Ident, "PIPE", site.CreatePipe("c", "d").Ident)
		apitest.Expect[flowdoc.Stage](site.Caller, http.StatusCreated, http.MethodPost, "/stages", pipes.Replace(text))
		return nil
	}

	return map[string][]exampleCheck{
		"README.md":         {getsOffers},
		"docs/requests.md":  {getsOffers, isRequest},
		"docs/linking.md":   {getsOffersWithAnExecutable, getsOffersWithAnExecutable},
		"docs/notebooks.md": {isRequest},
		"docs/storage.md":   {isRequest},
		"docs/users.md":     {isConfiguration, isRequest, isConfigurationWithSignIn},
		"docs/workflows.md": {startsAWorkflow},
		"docs/pipes.md":     {startsAStage},
	}
}

// The manual's commands are not checked here. The end-to-end suite runs them, with the examples that they use.
func TestEveryExampleIsSound(t *testing.T) {
	checks := exampleChecks(t)
	for _, page := range pages() {
		examples := testkit.CodeBlocks(page, "yaml")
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

// testLink matches a link to a test's file, and the name of a sub-test that may follow it in quotes.
var testLink = regexp.MustCompile(`\[(Test\w+)\]\(([^)]+)\)(?:: "([^"]+)")?`)

func TestEveryTestThatIsNamedExists(t *testing.T) {
	links := testLink.FindAllStringSubmatch(read("conformance.md"), -1)
	for _, link := range links {
		test := link[1]
		source := read(link[2])
		subTest := link[3]
		if !strings.Contains(source, "func "+test+"(") || !strings.Contains(source, subTest) {
			t.Errorf("there is no %s", link[0])
		}
	}
	if len(links) < 15 {
		t.Errorf("only %d tests are named", len(links))
	}
}

func TestEveryMetricIsExplained(t *testing.T) {
	manual := read("operating.md")
	for _, metric := range metrics.All {
		row := fmt.Sprintf("| `%s` | `%s` | `%s` |", metric.PrometheusName, metric.CloudWatchName, metric.Label)
		if !strings.Contains(manual, row) {
			t.Errorf("no row starts with %s", row)
		}
	}
}

// relativeLink matches a link within the repository, with its file and its heading. Either may be empty.
var relativeLink = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`)

func TestLinksLeadSomewhere(t *testing.T) {
	for _, page := range pages() {
		for _, link := range relativeLink.FindAllStringSubmatch(read("../"+page), -1) {
			file := cmp.Or(link[1], filepath.Base(page))
			target := filepath.Join("..", filepath.Dir(page), file)
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
				continue
			}
			if anchor := link[2]; anchor != "" && !hasHeading(read(target), anchor) {
				t.Errorf("%s: %s has no heading %s", page, target, anchor)
			}
		}
	}
}

func hasHeading(page, anchor string) bool {
	heading := regexp.MustCompile(`(?im)^#+ ` + strings.ReplaceAll(anchor, "-", `\W+`) + `$`)
	return heading.MatchString(page)
}

// packagePath matches a path in code quotes that begins with a group under internal/.
var packagePath = regexp.MustCompile("`((?:app|vospace|federation|flow|compute|execution|httpapi|storage|auth|platform|base)/[a-z/.]+)`")

func TestTheArchitectureNamesOnlyPackagesThatExist(t *testing.T) {
	paths := packagePath.FindAllStringSubmatch(read("architecture.md"), -1)
	for _, path := range paths {
		if _, err := os.Stat(filepath.Join("..", "internal", path[1])); err != nil {
			t.Error(err)
		}
	}
	if len(paths) < 15 {
		t.Errorf("only %d packages are named", len(paths))
	}
}
