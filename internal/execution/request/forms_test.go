package request_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/testkit"
)

// A rewrite changes how a request is written or saved, but not what it means.
type rewrite func(text string) string

func replacePattern(pattern string, replace func(match string) string) rewrite {
	compiled := regexp.MustCompile(pattern)
	return func(text string) string { return compiled.ReplaceAllStringFunc(text, replace) }
}

func encodeUTF16(order unicode.Endianness, mark unicode.BOMPolicy) rewrite {
	return func(text string) string { return testkit.Must(unicode.UTF16(order, mark).NewEncoder().String(text)) }
}

func convertToJSON(text string) string {
	keepScalar := func(string, bool) (any, bool) { return nil, false }
	return string(testkit.Must(yamldoc.Parse([]byte(text))).Root().JSON(keepScalar))
}

// modelKeys matches keys of the data model. Their letter case does not count, unlike that of a user's own keys.
const modelKeys = `\b(executable|spec|image|command|resources|compute|volumes|resource|path|storage|type|datetime|` +
	`m(in|ax)[a-z]+|triggers|callouts|conditions|lifecycle|endpoint): `

var spellings = map[string]rewrite{
	"keys in upper case":    replacePattern(modelKeys, strings.ToUpper),
	"words in another case": replacePattern(`action: \w+|lifecycle: \w+|mode: (rw?|batch)\b`, strings.ToUpper),
	"types in full": strings.NewReplacer(
		": oci-container", ": http://purl.org/ivoa.net/executable-types/oci-container",
		": persistent-storage", ": https://www.purl.org/ivoa.net/storage-types/persistent-storage",
	).Replace,
	"types in short": replacePattern(`https://www\.purl\.org/ivoa\.net/[\w-]+/`, func(string) string { return "" }),
	"durations in other units": strings.NewReplacer(
		": 10m\n", ": PT600S\n",
		": P1D", ": 24 hours",
		": 1D", ": p1d",
		": PT1H", ": 60min",
	).Replace,
	"sizes in other units": strings.NewReplacer(
		"minmemory: 2\n", "minmemory: 2048 MiB\n",
		"100MiB", "100 mb",
		"512MiB", "0.5",
	).Replace,
	"a document marker and a wrapper key": func(text string) string {
		return "---\nRequest:\n  " + strings.ReplaceAll(text, "\n", "\n  ")
	},
	"JSON": convertToJSON,
}

var encodings = map[string]rewrite{
	"as it is":               strings.Clone,
	"with CRLF":              strings.NewReplacer("\n", "\r\n").Replace,
	"with CR":                strings.NewReplacer("\n", "\r").Replace,
	"with a byte-order mark": func(text string) string { return "\ufeff" + text },
	"in UTF-16":              encodeUTF16(unicode.LittleEndian, unicode.UseBOM),
	"in UTF-16 with no mark": encodeUTF16(unicode.BigEndian, unicode.IgnoreBOM),
}

// exampleRequests returns the requests in the manual and in the folder of examples.
func exampleRequests() []string {
	examples := slices.Concat(
		testkit.CodeBlocks("README.md", "yaml"),
		testkit.CodeBlocks("docs/requests.md", "yaml"),
		testkit.CodeBlocks("docs/storage.md", "yaml"),
	)

	placeholder := regexp.MustCompile(`\w+_(TRIGGER|WEBHOOK)`)
	for _, pattern := range []string{"newton.yaml", "use-cases/*.yaml", "workflow/*.yaml"} {
		for _, file := range testkit.Must(filepath.Glob(testkit.RepoPath("examples", pattern))) {
			text := string(testkit.Must(os.ReadFile(file)))
			examples = append(examples, placeholder.ReplaceAllString(text, "https://example.org/"))
		}
	}
	return examples
}

func TestEveryExampleReadsTheSameHoweverItIsTypedAndSaved(t *testing.T) {
	examples := exampleRequests()
	for spelling, respell := range spellings {
		t.Run(spelling, func(t *testing.T) {
			changesAny := false
			for _, example := range examples {
				respelt := respell(example)
				changesAny = changesAny || respelt != example
				expectInEveryEncoding(t, respelt, canonical(testkit.Request(example)))
			}
			if !changesAny {
				t.Error("this spelling changes no example")
			}
		})
	}
}

// expectInEveryEncoding checks that a request has the wanted canonical form, however its text is saved.
func expectInEveryEncoding(t *testing.T, text, want string) {
	t.Helper()
	for encoding, encode := range encodings {
		reading, err := request.Read([]byte(encode(text)))
		if err != nil {
			t.Errorf("%s: got %v for:\n%s", encoding, err, text)
			continue
		}
		testkit.Equal(t, "what is unknown, "+encoding, reading.Refusals, nil)
		testkit.Equal(t, "the request, "+encoding, canonical(reading.Request), want)
	}
}
