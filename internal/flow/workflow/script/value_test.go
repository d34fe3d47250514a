package script_test

import (
	"encoding/json"
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/testkit"
)

// These aliases keep the expected values short.
type (
	list = []any
	dict = map[string]any
)

var (
	someTable = script.Table{Hash: "ab12", Rows: 3, Columns: 2}
	someFile  = script.File{Name: "m31.fits", Place: "images/m31.fits"}
)

// The expected JSON is the stored format of workflows' variables, so it must never change.
func TestValuesKeepTheirTypesInJSON(t *testing.T) {
	for _, test := range []struct {
		value any
		json  string
	}{
		{nil, `null`},
		{true, `true`},
		{false, `false`},
		{int64(2), `2`},
		{int64(math.MinInt64), `-9223372036854775808`},
		{int64(1<<53 + 1), `9007199254740993`},
		{2.0, `2.0`},
		{-0.25, `-0.25`},
		{1e16, `1e+16`},
		{math.NaN(), `{"float":"NaN"}`},
		{math.Inf(1), `{"float":"+Inf"}`},
		{math.Inf(-1), `{"float":"-Inf"}`},
		{"2", `"2"`},
		{"Véga\n", `"Véga\n"`},
		{someTable, `{"table":{"hash":"ab12","rows":3,"columns":2}}`},
		{someFile, `{"file":{"name":"m31.fits","place":"images/m31.fits"}}`},
		{list{}, `[]`},
		{list{int64(1), 1.0, nil, list{"a"}}, `[1,1.0,null,["a"]]`},
		{dict{}, `{"map":{}}`},
		{dict{"table": nil, "file": dict{"float": "NaN"}}, `{"map":{"file":{"map":{"float":"NaN"}},"table":null}}`},
	} {
		encoded := testkit.Must(json.Marshal(script.Value{V: test.value}))
		testkit.Equal(t, "JSON", string(encoded), test.json)

		var decoded script.Value
		testkit.Check(t, json.Unmarshal([]byte(test.json), &decoded))
		testkit.Equal(t, test.json, decoded.V, test.value, cmpopts.EquateNaNs())
	}
}

func drawValue(t *rapid.T, depth int) any {
	const leafKinds, allKinds = 6, 8
	kinds := allKinds
	if depth == 0 {
		kinds = leafKinds
	}
	item := rapid.Custom(func(t *rapid.T) any { return drawValue(t, depth-1) })

	switch rapid.IntRange(0, kinds-1).Draw(t, "kind") {
	case 0:
		return rapid.Bool().Draw(t, "bool")
	case 1:
		return rapid.Int64().Draw(t, "int")
	case 2:
		return rapid.Float64().Draw(t, "float")
	case 3:
		return rapid.String().Draw(t, "string")
	case 4:
		return someTable
	case 5:
		return someFile
	case 6:
		return append(list{}, rapid.SliceOfN(item, 0, 4).Draw(t, "list")...)
	default:
		return rapid.MapOfN(rapid.SampledFrom([]string{"", "a", "map", "table", "file", "float"}), item, 0, 4).Draw(t, "map")
	}
}

func TestAnyValueSurvivesJSONAndIsNoSmallerThanItsMeasuredSize(t *testing.T) {
	testkit.Property(t, 300, func(t *rapid.T) {
		value := drawValue(t, 3)
		encoded := testkit.Must(json.Marshal(script.Value{V: value}))

		var decoded script.Value
		if err := json.Unmarshal(encoded, &decoded); err != nil {
			t.Fatalf("decode %s: %v", encoded, err)
		}
		if diff := testkit.Diff(decoded.V, value); diff != "" {
			t.Fatalf("%s came back changed:\n%s", encoded, diff)
		}

		var size script.Size
		if err := size.Add(value); err != nil {
			t.Fatal(err)
		}
		if size.Stored > int64(len(encoded)) {
			t.Fatalf("%s is measured as %d bytes", encoded, size.Stored)
		}
	})
}

func TestADamagedStoredValueIsAnError(t *testing.T) {
	for _, text := range []string{`{"table":5}`, `[{"map":[]}]`, `{"file":{"name":1}}`} {
		var decoded script.Value
		if err := json.Unmarshal([]byte(text), &decoded); err == nil {
			t.Errorf("%s was read as %v", text, decoded.V)
		}
	}
}

func TestFromJSONKeepsIntegersApartFromFloats(t *testing.T) {
	got := testkit.Must(script.FromJSON([]byte(` {"n": 9007199254740993, "xs": [1.0, 1e3, "1", null], "table": {}} `)))
	want := dict{"n": int64(9007199254740993), "xs": list{1.0, 1000.0, "1", nil}, "table": dict{}}
	testkit.Equal[any](t, "value", got, want)
}

func TestFromJSONRefusesOtherText(t *testing.T) {
	for text, want := range map[string]string{
		"":       `"" is not JSON`,
		"<html>": `"<html>" is not JSON`,
		"1 2":    `"1 2" is not JSON`,
		"[1,":    `"[1," is not JSON`,
	} {
		_, err := script.FromJSON([]byte(text))
		testkit.Equal(t, text, errorText(err), want)
	}
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func TestNumberParsesOnlyDecimalNumbers(t *testing.T) {
	for text, want := range map[string]any{
		"7":                   int64(7),
		"-007":                int64(-7),
		"+7":                  int64(7),
		"7.0":                 7.0,
		".5":                  0.5,
		"1E3":                 1000.0,
		"9223372036854775808": 9223372036854775808.0,
	} {
		got, ok := script.ParseNumber(text)
		testkit.Equal(t, text, list{got, ok}, list{want, true})
	}
	for _, text := range []string{"", " 7", "inf", "NaN", "0x10", "0x1p4", "1_000", "1e999", "1.2.3", "e"} {
		if got, ok := script.ParseNumber(text); ok {
			t.Errorf("%q was read as the number %v", text, got)
		}
	}
}

func TestTextOfEachKindOfValue(t *testing.T) {
	for want, value := range map[string]any{
		"null":                   nil,
		"true":                   true,
		"12":                     int64(12),
		"12.0":                   12.0,
		"0.0":                    0.0,
		"0.0001":                 1e-4,
		"1e-05":                  1e-5,
		"1000000000000000.0":     1e15,
		"-1e+16":                 -1e16,
		"NaN":                    math.NaN(),
		"-Inf":                   math.Inf(-1),
		`say "hi"`:               `say "hi"`,
		"images/m31.fits":        someFile,
		`{"columns":2,"rows":3}`: someTable,
		`[1,"a","+Inf"]`:         list{int64(1), "a", math.Inf(1)},
		`{"a":[],"b":null}`:      dict{"b": nil, "a": list{}},
	} {
		testkit.Equal(t, "text", script.Format(value), want)
	}
}

func TestPlainReplacesWhatJSONCannotHoldAndLeavesTheOriginal(t *testing.T) {
	original := dict{"xs": list{math.Inf(1), 1.5, someTable}, "f": someFile}
	want := dict{"xs": list{"+Inf", 1.5, dict{"rows": 3, "columns": 2}}, "f": someFile}

	testkit.Equal[any](t, "plain value", script.ToPlainJSON(original), want)
	testkit.Equal(t, "original", original, dict{"xs": list{math.Inf(1), 1.5, someTable}, "f": someFile})
}

func TestAFileIsNamedAfterTheEndOfItsPath(t *testing.T) {
	for place, want := range map[string]string{
		"images/m31.fits":                   "m31.fits",
		"images/":                           "images",
		"what?.txt":                         "what?.txt",
		"https://a.test/x/m%2031.fits?v=/2": "m 31.fits",
		"https://a.test":                    "file",
		"https://a.test/":                   "file",
		"a/..":                              "file",
		"":                                  "file",
	} {
		testkit.Equal(t, place, script.FileAt(" "+place+"\n"), script.File{Name: want, Place: place})
	}
}

func TestIsURL(t *testing.T) {
	for place, want := range map[string]bool{"http://a.test": true, "https://a.test": true, "ftp://a.test": false, "http/x": false} {
		testkit.Equal(t, place, script.IsURL(place), want)
	}
}

func TestSizeAddsUpValues(t *testing.T) {
	var size script.Size
	testkit.Check(t, size.Add("abc"))
	testkit.Equal(t, "a string", size, script.Size{Stored: 4, Memory: 35})

	testkit.Check(t, size.Add(dict{"k": list{int64(1), nil}}))
	testkit.Equal(t, "a string and a map", size, script.Size{Stored: 10, Memory: 452})
}

func TestSizeStopsAtTheLimit(t *testing.T) {
	var size script.Size
	testkit.Check(t, size.Add(strings.Repeat("a", script.MaxValueBytes-1)))
	if err := size.Add(nil); !errors.Is(err, script.ErrTooLarge) {
		t.Errorf("one byte past the limit: got %v", err)
	}

	// This value takes little memory, but its encoding would have 2^60 strings. Add must not visit them all.
	var shared any = strings.Repeat("a", 1000)
	for range 30 {
		shared = list{shared, shared}
		shared = dict{"a": shared, "b": shared}
	}
	if err := new(script.Size).Add(shared); !errors.Is(err, script.ErrTooLarge) {
		t.Errorf("a value with shared parts: got %v", err)
	}
}
