package script_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/testkit"
)

func TestMain(m *testing.M) {
	script.Init()
	os.Exit(m.Run())
}

// sandbox is shared, so that the tests also show that a worker can serve one call after another.
var sandbox script.Sandbox

// tableStore implements script.Tables in memory.
type tableStore struct {
	contents map[string][]byte
	gets     int
	// err, if set, makes every call fail.
	err error
}

func (s *tableStore) Get(_ context.Context, hash string) ([]byte, error) {
	s.gets++
	return s.contents[hash], s.err
}

func (s *tableStore) Put(_ context.Context, hash string, data []byte) error {
	s.contents[hash] = data
	return s.err
}

// runner runs code in the sandbox with one set of variables.
type runner struct {
	t         *testing.T
	variables dict
	tables    *tableStore
}

func newRunner(t *testing.T, variables dict) *runner {
	testkit.Slow(t)
	return &runner{t: t, variables: variables, tables: &tableStore{contents: map[string][]byte{}}}
}

func (r *runner) compile(text string, expression bool) script.Code {
	r.t.Helper()
	code, issues := script.Compile(text, firstLine, expression, slices.Collect(maps.Keys(r.variables)))
	if len(issues) > 0 {
		r.t.Fatalf("compile %s: %v", text, issues)
	}
	return code
}

func (r *runner) run(text string) (script.Outcome, error) {
	r.t.Helper()
	return sandbox.Run(r.t.Context(), r.compile(text, false), r.variables, r.tables)
}

func (r *runner) evaluate(text string) any {
	r.t.Helper()
	outcome, err := sandbox.Run(r.t.Context(), r.compile(text, true), r.variables, r.tables)
	if err != nil {
		r.t.Fatalf("evaluate %s: %v", text, err)
	}
	return outcome.Value
}

// expectValues evaluates each expression, and compares the result with the value beside it.
func (r *runner) expectValues(cases dict) {
	r.t.Helper()
	for text, want := range cases {
		testkit.Equal(r.t, text, r.evaluate(text), want, cmpopts.EquateNaNs())
	}
}

// expectFailures runs each script, and checks that it is blamed with the message beside it.
func (r *runner) expectFailures(cases map[string]string) {
	r.t.Helper()
	for text, want := range cases {
		_, err := r.run(text)
		testkit.Equal(r.t, text, list{fault.CodeOf(err), errorText(err)}, list{fault.Invalid, want})
	}
}

func TestEveryKindOfValueGoesInAndComesOutTheSame(t *testing.T) {
	value := dict{
		"leaves": list{nil, true, int64(math.MaxInt64), 2.0, math.NaN(), math.Inf(-1), "Véga", someFile},
		"empty":  list{list{}, dict{}},
	}
	newRunner(t, dict{"x": value}).expectValues(dict{"x": value})
}

func TestExpressions(t *testing.T) {
	newRunner(t, dict{"n": int64(7), "m": dict{"z": nil, "a": nil, "k": nil}}).expectValues(dict{
		"n // 2":                 int64(3),
		"n / 2":                  3.5,
		"n > 1 and\n n < 9 # ok": true,
		"'%d stars' % n":         "7 stars",
		"1, 2":                   list{int64(1), int64(2)},
		"range(2)":               list{int64(0), int64(1)},
		"set(['b', 'a', 'b'])":   list{"b", "a"},
		"m.keys()":               list{"a", "k", "z"},
	})
}

func TestTheLibrary(t *testing.T) {
	r := newRunner(t, dict{"f": someFile})
	r.expectValues(dict{
		"sum([])":                              int64(0),
		"sum([1, 2, 3])":                       int64(6),
		"sum([1, 2], 0.5)":                     3.5,
		"sum([['a'], ['b']], [])":              list{"a", "b"},
		"round(2.5), round(3.5), round(7)":     list{int64(2), int64(4), int64(7)},
		"round(3.14159, 2), round(2.5, 0)":     list{3.14, 2.0},
		"round(1250, -2)":                      1200.0,
		"math.sqrt(16)":                        4.0,
		"json.decode('{\"a\": [1, 2.5]}')":     dict{"a": list{int64(1), 2.5}},
		"__zip__('a b'.split(), __range__(1))": list{list{"a", int64(0)}},

		"file('images/m31.fits')":            someFile,
		"file('a/b', name='../c.txt')":       script.File{Name: "c.txt", Place: "a/b"},
		"f.name, f.place, str(f), type(f)":   list{"m31.fits", "images/m31.fits", "images/m31.fits", "DataHandler"},
		"{f: 'found'}[file(f.place)], not f": list{"found", false},
	})
	r.expectFailures(map[string]string{
		"sum(['a'])":          "line 10: unknown binary op: int + string",
		"round('1')":          "line 10: round: for parameter 1: got string, want a number",
		"separation(1, 2, 3)": "line 10: separation: got 3 arguments, want 4",
		"file()":              "line 10: file: missing argument for place",
		"f.owner":             "line 10: DataHandler has no .owner field or method",
	})
}

func TestSeparationIsAccurateAtEveryAngle(t *testing.T) {
	r := newRunner(t, nil)
	for positions, want := range map[string]float64{
		"10, 20, 10, 20":        0,
		"0, 0, 90, 0":           90,
		"359.5, 0, 0.5, 0":      1,
		"0, 60, 180, 60":        60,
		"0, 45, 90, 45":         60,
		"0, 90, 123, -90":       180,
		"0, 0, 0, 1e-9":         1e-9,
		"0, 0, 179.99999999, 0": 179.99999999,
	} {
		got := r.evaluate("separation(" + positions + ")")
		testkit.Equal[any](t, positions, got, want, cmpopts.EquateApprox(0, 1e-12))
	}
}

func TestAScriptReportsOnlyWhatItChanged(t *testing.T) {
	r := newRunner(t, dict{"n": int64(1), "xs": list{"a"}, "sum": int64(5)})
	for text, want := range map[string]dict{
		"local = n":                   {},
		"n += 0":                      {},
		"n += 1":                      {"n": int64(2)},
		"n = 1":                       {"n": int64(1)},
		"n = float(n)":                {"n": 1.0},
		"n = None":                    {"n": nil},
		"xs.append('b')":              {"xs": list{"a", "b"}},
		"while n < 100:\n  n *= 3":    {"n": int64(243)},
		"if n > 1:\n  sum = 0":        {},
		"sum += len(xs)":              {"sum": int64(6)},
		"def f():\n  n = 9\nf()":      {},
		"for n in range(3):\n  pass ": {"n": int64(2)},
	} {
		outcome := testkit.Must(r.run(text))
		testkit.Equal(t, text, outcome.Changed, want)
	}
	testkit.Equal(t, "the caller's variables", r.variables, dict{"n": int64(1), "xs": list{"a"}, "sum": int64(5)})
}

func TestOneRunLeavesNothingForTheNext(t *testing.T) {
	r := newRunner(t, nil)
	testkit.Must(r.run("print('first')\nround = 1\nmath = None"))

	outcome := testkit.Must(r.run("print(round(math.pi))"))
	testkit.Equal(t, "printed", outcome.Printed, "3\n")
}

func TestPrintedTextIsClippedAndSurvivesAFailure(t *testing.T) {
	r := newRunner(t, nil)
	outcome := testkit.Must(r.run("for i in range(1000):\n  print('1234')"))
	testkit.Equal(t, "long output", outcome.Printed, strings.Repeat("1234\n", 100)+"...")

	outcome, err := r.run("print('so far', 1)\nfail('stop')")
	testkit.Equal(t, "error", errorText(err), "line 11: fail: stop")
	testkit.Equal(t, "output before the failure", outcome.Printed, "so far 1\n")
}

func TestAnErrorHasTheLineOnWhichItHappened(t *testing.T) {
	newRunner(t, dict{"xs": list{}}).expectFailures(map[string]string{
		"a = 1\n\nb = a // 0":                      "line 12: floored division by zero",
		"def f():\n  return {}['k']\n\nf()":        `line 11: key "k" not in dict`,
		"pass\nint('x')":                           "line 11: int: invalid literal with base 10: x",
		"def f(n):\n  return f(n + 1)\nf(0)":       "line 11: function f called recursively",
		"\n  xs.append(1)\n  fail('two', 'xs')":    "line 12: fail: two xs",
		"fail('" + strings.Repeat("a", 2e3) + "')": "line 10: fail: " + strings.Repeat("a", 994) + "...",
	})
}

func TestAVariableCannotHoldEverything(t *testing.T) {
	const tooLarge = "a value is limited to 4 MiB, and to 32 levels; keep much data in a table or a file"
	r := newRunner(t, dict{"x": nil})
	r.expectFailures(map[string]string{
		"x = 1 << 63":                           "line 10: x: an int is limited to 64 bits",
		"x = [len]":                             "line 10: x: a variable cannot hold a builtin_function_or_method",
		"x = {'a': lambda: 1}":                  "line 10: x: a variable cannot hold a function",
		"x = {1: 2}":                            "line 10: x: the keys of a Map must be text, and one is the int 1",
		"x = []\nx.append(x)":                   "line 10: x: " + tooLarge,
		"x = 0\nfor i in range(33):\n  x = [x]": "line 10: x: " + tooLarge,
		"x = range(1 << 30)":                    "line 10: x: " + tooLarge,
		"x = 'a' * (4 << 20)":                   "line 10: " + tooLarge,
	})

	outcome := testkit.Must(r.run("x = 0\nfor i in range(32):\n  x = [x]"))
	want := strings.Repeat("[", 32) + "0" + strings.Repeat("]", 32)
	testkit.Equal(t, "the deepest value", script.Format(outcome.Changed["x"]), want)
}

func TestAnEndlessLoopIsStopped(t *testing.T) {
	r := newRunner(t, nil)
	_, err := r.run("while True: pass")

	// On a very busy machine, the time runs out before the steps do.
	allowed := []string{
		"line 10: Starlark computation cancelled: it has passed the limit of 50000000 steps",
		"line 10: it has passed the limit of 30 seconds",
	}
	if fault.CodeOf(err) != fault.Invalid || !slices.Contains(allowed, errorText(err)) {
		t.Errorf("got %v, want one of %q", err, allowed)
	}
	r.expectValues(dict{"1 + 1": int64(2)})
}

func TestCodeThatUsesTooMuchMemoryIsStopped(t *testing.T) {
	const want = "line 10: it has passed the limit of 256 MiB of memory"
	r := newRunner(t, nil)
	r.expectFailures(map[string]string{
		"s = 'a' * (600 << 20)\nwhile True: pass":            want,
		"xs = []\nwhile True:\n  xs.append('a' * (1 << 20))": want,
	})
	r.expectValues(dict{"len('a' * (50 << 20))": int64(50 << 20)})
}

func TestACallEndsWithItsContextAndTheCodeIsNotBlamed(t *testing.T) {
	r := newRunner(t, nil)
	// Each step of this loop is slow, so the limit on steps cannot end it first.
	code := r.compile("s = 'a' * 1000000\nwhile True:\n  s.upper()", false)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()

	_, err := sandbox.Run(ctx, code, nil, r.tables)
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v, want the context's error", err)
	}
	r.expectValues(dict{"1 + 1": int64(2)})
}

func TestConcurrentCallsEachGetTheirOwnAnswer(t *testing.T) {
	r := newRunner(t, dict{"n": nil})
	code := r.compile("n * n", true)

	var calls sync.WaitGroup
	for n := range int64(5 * script.MaxWorkers) {
		calls.Go(func() {
			outcome, err := sandbox.Run(t.Context(), code, dict{"n": n}, r.tables)
			testkit.Equal(t, fmt.Sprint("the square of ", n), list{outcome.Value, errorText(err)}, list{n * n, ""})
		})
	}
	calls.Wait()
}
