package yamldoc_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/testkit"
)

func utf16(order unicode.Endianness, mark unicode.BOMPolicy, text string) string {
	return testkit.Must(unicode.UTF16(order, mark).NewEncoder().String(text))
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "name: Zoë 🔭\n"
	for form, text := range map[string]string{
		"clean":                 clean,
		"byte-order mark":       "\ufeff" + clean,
		"UTF-16":                utf16(unicode.LittleEndian, unicode.UseBOM, clean),
		"UTF-16 big-endian":     utf16(unicode.BigEndian, unicode.UseBOM, clean),
		"UTF-16 with no mark":   utf16(unicode.LittleEndian, unicode.IgnoreBOM, clean),
		"CRLF":                  "# a comment\r\nname: Zoë 🔭\r\n",
		"document markers":      "---\n" + clean + "...\n---\n",
		"another case":          "NAME: Zoë 🔭",
		"wrapped":               "x-note: 1\nRequest: {name: Zoë 🔭}",
		"alias":                 "x-who: &who Zoë 🔭\nname: *who",
		"merge":                 "x-a: &a {name: Zoë 🔭}\nx-b: &b {name: second}\n<<: [*a, *b]",
		"merge overridden":      "<<: {NAME: merged}\n" + clean,
		"JSON as Python writes": "{\n\t\"name\": \"Zo\\u00eb \\ud83d\\udd2d\"}",
		"JSON in UTF-16":        utf16(unicode.LittleEndian, unicode.UseBOM, `{"name": "Zoë 🔭"}`),
	} {
		doc, err := yamldoc.Parse([]byte(text))
		if err != nil {
			t.Errorf("%s: %v", form, err)
			continue
		}
		got := doc.Root("request").Fields().Get("name").Text()
		if err := doc.StrictErr(); err != nil || got != "Zoë 🔭" {
			t.Errorf("%s: got %q, %v", form, got, err)
		}
	}
}

// nestedAliases returns a small document that grows ninefold with each level when its aliases are expanded.
func nestedAliases(levels int, leaf string) string {
	text := "a0: &a0 " + leaf + "\n"
	for i := 1; i <= levels; i++ {
		text += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 9))
	}
	return text
}

func TestUnreadableFilesNameTheirCauseAndLine(t *testing.T) {
	for _, test := range []struct {
		text string
		code fault.Code
		line int
		want string
	}{
		{"a: 1\nb: 2\na: 3", fault.Invalid, 3, "a (line 3): duplicate key; it is also on line 1"},
		{"{\"a\": {\"b\": 1,\n\"b\": 2}}", fault.Invalid, 2, "a.b (line 2): duplicate key"},
		{"a: 1\nb: caf\xe9", fault.Invalid, 2, "save the file as UTF-8"},
		{"a: 1\nb: \x01", fault.Invalid, 2, "control character"},
		{"a:\n\tb: 1", fault.Invalid, 2, "indented with a tab"},
		{"a:\n\u00a0\u00a0b: 1", fault.Invalid, 2, "no-break spaces"},
		{"a:\u00a01\nb: 2", fault.Invalid, 1, "no-break space follows"},
		{"```yaml\na: 1\n```", fault.Invalid, 1, "Markdown fence"},
		{"// note\n{\n\"a\": 1}", fault.Invalid, 1, "JSON has no comments"},
		{"a: 1\nb: *.fits", fault.Invalid, 2, "not valid YAML"},
		{"a: 1\nb: *fits", fault.Invalid, 2, "quote a value that starts with *"},
		{"a: 1\nb: c: d", fault.Invalid, 2, "not valid YAML"},
		{"a: {{job.name}}", fault.Invalid, 1, "quote a value that starts with {"},
		{"a: !!python/object x", fault.Invalid, 1, "tag"},
		{"a: 1\n---\nb: 2", fault.Invalid, 3, "second document"},
		{"<<: text", fault.Invalid, 1, "only mappings"},
		{"a: &loop [*loop]", fault.OverLimit, 1, "32 levels"},
		{strings.Repeat("[", 50) + strings.Repeat("]", 50), fault.OverLimit, 1, "32 levels"},
		{strings.Repeat("[", 500_000), fault.OverLimit, 1, "32 levels"},
		{nestedAliases(12, "ha"), fault.OverLimit, 0, "20000 values"},
		{nestedAliases(2, strings.Repeat("ha", 20_000)), fault.OverLimit, 0, "1 MiB of text"},
		{"[" + strings.Repeat("1,", 30_000) + "1]", fault.OverLimit, 1, "20000 values"},
		{strings.Repeat(" ", yamldoc.MaxBytes+1), fault.OverLimit, 0, "larger than the limit of 1 MiB"},
	} {
		_, err := yamldoc.Parse([]byte(test.text))
		got, ok := errors.AsType[*fault.Error](err)
		if !ok {
			t.Errorf("%.60q: got %.200v, want a refusal", test.text, err)
			continue
		}
		rightLine := test.line == 0 || got.Issues[0].Line == test.line
		if got.Code != test.code || !strings.Contains(got.Detail, test.want) || !rightLine {
			t.Errorf("%.60q: got %.200v; want %s on line %d with %q", test.text, err, test.code, test.line, test.want)
		}
	}
}

func TestADeferredValueIsExcusedAMistakeButNotALimit(t *testing.T) {
	doc := testkit.Must(yamldoc.Parse([]byte("cores: ${n}\nname: a long ${name}")))
	doc.Root().DeferChecks("${")
	fields := doc.Root().Fields()

	fields.Get("cores").Count()
	testkit.Check(t, doc.Err())

	fields.Get("name").FailOverLimit("is too long")
	testkit.Equal(t, "the refusal", doc.Err(), fault.FromIssues(fault.OverLimit, fault.Issue{Path: "name", Line: 2, Text: "is too long"}))
}

func TestSizes(t *testing.T) {
	for text, want := range map[string]float64{
		"16":     16,
		"16G":    16,
		"16GB":   16,
		"16Gi":   16,
		"16 GiB": 16,
		"16gb":   16,
		"512MiB": 0.5,
		"1T":     1024,
		".5":     0.5,
		"1e3":    1000,
		"1024k":  1.0 / 1024,
	} {
		if got, err := yamldoc.ParseSizeGiB(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "-1", "1,5", "1_000", "0x10", "NaN", ".inf", "1e99", "16 cats", "G"} {
		if got, err := yamldoc.ParseSizeGiB(text); err == nil {
			t.Errorf("%q: got %v, want an error", text, got)
		}
	}
}

func TestMarshalQuotesWhatAnyReaderWouldMistake(t *testing.T) {
	for _, text := range []string{
		"YES", "NO", "n", "off", "null", "~", "", "1.10", "0o7", "1:30", "1_000", "2027-01-05T20:00:00Z", "=", "<<", ".inf", "a\nb",
	} {
		if got := string(testkit.Must(yamldoc.Marshal([]string{text}))); !strings.HasPrefix(got, `- "`) {
			t.Errorf("%q: got %q, want it quoted", text, got)
		}
	}
	if got := string(testkit.Must(yamldoc.Marshal([]float64{1e-7}))); got != "- 0.0000001\n" {
		t.Errorf("got %q, want a number with no exponent", got)
	}
}

func FuzzYAMLMeansWhatJSONMeans(f *testing.F) {
	for _, seed := range []string{
		"plain", "a: b", "a #b", "a:", "trailing ", "true", "\u0085\u2028\x7f", "é🔭", "- x", "/bin/sh", "\ufeff\a\\\"",
		strings.Repeat("k", 1100),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		nested := map[string]any{"a": text, text: map[string]any{text: 1.5}}
		value := map[string]any{text: []any{text, true, nil, 0.5, []any{}, map[string]any{}, []any{[]any{text}}, nested}}
		var want any
		testkit.Check(t, json.Unmarshal(testkit.Must(json.Marshal(value)), &want))

		written := testkit.Must(yamldoc.Marshal(value))
		var got any
		if err := yaml.Unmarshal(written, &got); err != nil {
			t.Fatalf("%q: wrote %s, which cannot be read: %v", text, written, err)
		}
		testkit.Equal(t, "the meaning of "+string(written), got, want)
	})
}

func FuzzJSONReadsAsItsLibraryReadsIt(f *testing.F) {
	for _, seed := range []string{`{"a": [1, -2.5e3, "b\\", "\ud83d\udd2d\""], "": {}}`, "[\r\n\ttrue,null ,[]]", "7", "a: &b [*b]"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		doc, err := yamldoc.Parse(text)
		if err != nil || !json.Valid(text) {
			t.Skip("the text is not JSON, or it breaks a rule of documents")
		}

		var want any
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.UseNumber()
		testkit.Check(t, decoder.Decode(&want))
		if !matchesJSON(doc.Root(), want) {
			t.Errorf("%q is not read as %v", text, want)
		}
	})
}

// matchesJSON reports whether got is the same as a value that package json has decoded.
func matchesJSON(got yamldoc.Value, want any) bool {
	switch want := want.(type) {
	case nil:
		return !got.IsText() && !got.IsList() && !got.IsMapping()
	case []any:
		return got.IsList() && slices.EqualFunc(got.List(yamldoc.MaxValues), want, matchesJSON)
	case map[string]any:
		pairs := got.Pairs(yamldoc.MaxValues)
		differs := func(pair yamldoc.Pair) bool { return !matchesJSON(pair.Value, want[pair.Key]) }
		return got.IsMapping() && len(pairs) == len(want) && !slices.ContainsFunc(pairs, differs)
	}
	_, isText := want.(string)
	return got.Text() == fmt.Sprint(want) && got.Quoted() == isText
}
