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

const twoPipes = "input: a\noutput: https://north.example.org/v1/pipes/b/\n"

func TestAChunksNameStaysANameInItsJob(t *testing.T) {
	const text = twoPipes + `pattern: "img-*.fits"
target: "%.cat"
executable:
  spec:
    image: x
    environment: {A: b}
    command: [sh, -c, 'x "$INPUT" > ${OUTPUT}', 'x<$INPUT', $INPUT, "--out=${OUTPUT}", $INPUTS]`
	stageRule, stageSecrets, err := readStage([]byte(text), "")
	testkit.Check(t, err)
	testkit.Equal(t, "the output pipe", stageRule.Output, pipeLink{Planner: "https://north.example.org/v1", Pipe: "b"})

	template := testkit.Must(request.Read(stageSecrets.Request)).Request
	location := document.StorageSpec{Path: "/a"}
	spec := stageRule.jobRequest(template, "img-; rm $OUTPUT.fits", location, location).Executable.Spec
	const inputPath = "/input/img-; rm $OUTPUT.fits"
	const outputPath = "/output/; rm $OUTPUT.cat"
	wantCommand := []string{"sh", "-c", `x "$INPUT" > ${OUTPUT}`, "x<$INPUT", inputPath, "--out=" + outputPath, "$INPUTS"}
	testkit.Equal(t, "the command", spec.Command, wantCommand)
	testkit.Equal(t, "the environment", spec.Environment, map[string]string{"A": "b", "INPUT": inputPath, "OUTPUT": outputPath})

	for _, name := range []string{"img-.fits", "a.fits", "img-a.fit"} {
		if _, fits := mapName(name, stageRule.Pattern, stageRule.Target); fits {
			t.Errorf("%s fits %s", name, stageRule.Pattern)
		}
	}
}

func TestABadStageIsRefusedWithItsCause(t *testing.T) {
	expectRefused(t, twoPipes, "does not say what to run")
	for text, want := range map[string]string{
		"input: a\n":                                       "output (line 1): is missing",
		"input: a\noutput: a\n":                            "is the input too",
		"input: ftp://a/pipes/b\n":                         "is not a pipe's ident",
		twoPipes + "pattern: a.fits\n":                     "with one % in it",
		twoPipes + "target: '%/%'\n":                       "with one % in it",
		twoPipes + "parallel: 51\n":                        "above the limit of 50",
		twoPipes + "parallels: 2\n":                        `nearest known name is "parallel"`,
		twoPipes + "datetime: {start: 2027-01-05}\n":       "leave out start",
		twoPipes + "resources: {storage: {name: input}}\n": "the stage itself adds storage",
	} {
		expectRefused(t, text+testkit.Executable, want)
	}
}

func expectRefused(t *testing.T, text, want string) {
	t.Helper()
	_, _, err := readStage([]byte(text), "")
	if fault.CodeOf(err) == fault.Internal || !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("%s\ngot %v, want a refusal with %q", text, err, want)
	}
}
