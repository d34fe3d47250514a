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

func replacing(pattern string, with func(string) string) func(string) string {
	return func(text string) string { return regexp.MustCompile(pattern).ReplaceAllStringFunc(text, with) }
}

func inUTF16(order unicode.Endianness, mark unicode.BOMPolicy) func(string) string {
	return func(text string) string { return testkit.Must(unicode.UTF16(order, mark).NewEncoder().String(text)) }
}

// ownKeys are those whose case does not count, unlike a user's own.
const ownKeys = `\b(executable|spec|image|command|resources|compute|volumes|resource|path|storage|type|datetime|m(in|ax)[a-z]+|triggers|callouts|conditions|lifecycle|endpoint): `

var spellings = map[string]func(string) string{
	"keys in upper case":     replacing(ownKeys, strings.ToUpper),
	"words in another case":  replacing(`action: \w+|lifecycle: \w+|mode: (rw?|batch)\b`, strings.ToUpper),
	"types in full":          strings.NewReplacer(": oci-container", ": http://purl.org/ivoa.net/executable-types/oci-container", ": persistent-storage", ": https://www.purl.org/ivoa.net/storage-types/persistent-storage").Replace,
	"types in short":         replacing(`https://www\.purl\.org/ivoa\.net/[\w-]+/`, func(string) string { return "" }),
	"durations spelt anew":   strings.NewReplacer(": 10m\n", ": PT600S\n", ": P1D", ": 24 hours", ": 1D", ": p1d", ": PT1H", ": 60min").Replace,
	"sizes spelt anew":       strings.NewReplacer("minmemory: 2\n", "minmemory: 2048 MiB\n", "100MiB", "100 mb", "512MiB", "0.5").Replace,
	"wrapped, after a start": func(text string) string { return "---\nRequest:\n  " + strings.ReplaceAll(text, "\n", "\n  ") },
	"as JSON": func(text string) string {
		return string(testkit.Must(yamldoc.Parse([]byte(text))).Root().JSON(func(string, bool) (any, bool) { return nil, false }))
	},
}

var savings = map[string]func(string) string{
	"as it is": strings.Clone, "with CRLF": strings.NewReplacer("\n", "\r\n").Replace, "with CR": strings.NewReplacer("\n", "\r").Replace,
	"with a byte-order mark": func(text string) string { return "\ufeff" + text },
	"in UTF-16":              inUTF16(unicode.LittleEndian, unicode.UseBOM), "in UTF-16 with no mark": inUTF16(unicode.BigEndian, unicode.IgnoreBOM),
}

func TestEveryExampleReadsTheSameHoweverItIsTypedAndSaved(t *testing.T) {
	examples := slices.Concat(testkit.Examples("README.md", "yaml"), testkit.Examples("docs/requests.md", "yaml"), testkit.Examples("docs/storage.md", "yaml"))
	for _, pattern := range []string{"newton.yaml", "use-cases/*.yaml", "workflow/*.yaml"} {
		for _, file := range testkit.Must(filepath.Glob(testkit.Checkout("examples", pattern))) {
			examples = append(examples, regexp.MustCompile(`\w+_(TRIGGER|WEBHOOK)`).ReplaceAllString(string(testkit.Must(os.ReadFile(file))), "https://example.org/"))
		}
	}
	for spelling, respell := range spellings {
		changed := 0
		for _, example := range examples {
			if respell(example) != example {
				changed++
			}
			want := canonical(testkit.Request(example))
			for saving, save := range savings {
				if got, err := request.Read([]byte(save(respell(example)))); err != nil || got.Unknown != nil || canonical(got.Request) != want {
					t.Errorf("%s, %s: got %v %v\n%s\nwant\n%s", spelling, saving, err, got.Unknown, canonical(got.Request), want)
				}
			}
		}
		if changed == 0 {
			t.Errorf("no example changes when it is written with %s", spelling)
		}
	}
}
