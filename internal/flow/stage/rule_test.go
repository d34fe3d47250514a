package stage

import (
	"fmt"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

const pipes = "input: a\noutput: https://north.example.org/v1/pipes/b/\n"

func TestAChunksNameStaysANameInItsJob(t *testing.T) {
	r, hidden, err := read([]byte(pipes+`pattern: "img-*.fits"
target: "%.cat"
executable: {spec: {image: x, environment: {A: b}, command: [sh, -c, 'x "$INPUT" > ${OUTPUT}', 'x<$INPUT', $INPUT, "--out=${OUTPUT}", $INPUTS]}}`), "")
	testkit.Check(t, err)
	place := document.StorageSpec{Path: "/a"}
	spec := r.job(testkit.Must(request.Read(hidden.Request)).Request, "img-; rm $OUTPUT.fits", place, place).Executable.Spec
	const want = `["sh" "-c" "x \"$INPUT\" > ${OUTPUT}" "x<$INPUT" "/input/img-; rm $OUTPUT.fits" "--out=/output/; rm $OUTPUT.cat" "$INPUTS"]`
	if got := fmt.Sprintf("%q", spec.Command); got != want || len(spec.Environment) != 3 || r.Output != (link{"https://north.example.org/v1", "b"}) {
		t.Errorf("got %s with %v, for %+v", got, spec.Environment, r)
	}
	for _, name := range []string{"img-.fits", "a.fits", "img-a.fit"} {
		if _, fits := rename(name, r.Pattern, r.Target); fits {
			t.Errorf("%s fits %s", name, r.Pattern)
		}
	}
}

func TestABadStageIsRefusedWithItsCause(t *testing.T) {
	for text, want := range map[string]string{
		pipes:                                           "does not say what to run",
		"input: a\n":                                    "output (line 1): is missing",
		"input: a\noutput: a\n":                         "is the input too",
		"input: ftp://a/pipes/b\n":                      "is not a pipe's ident",
		pipes + "pattern: a.fits\n":                     "with one % in it",
		pipes + "target: '%/%'\n":                       "with one % in it",
		pipes + "parallel: 51\n":                        "above the limit of 50",
		pipes + "parallels: 2\n":                        `nearest known name is "parallel"`,
		pipes + "datetime: {start: 2027-01-05}\n":       "leave out start",
		pipes + "resources: {storage: {name: input}}\n": "the stage itself adds storage",
	} {
		if text != pipes {
			text += testkit.Executable
		}
		if _, _, err := read([]byte(text), ""); fault.CodeOf(err) == fault.Internal || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s\ngot %v, want %s", text, err, want)
		}
	}
}
