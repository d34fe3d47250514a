package scenario

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

// Pipe makes planner p carry chunks from its own VOSpace to another planner's, and back through a stage.
// A chunk is one file. A stage runs a job for each chunk of one pipe, and sends the job's output into another pipe.
func Pipe(t *testing.T, p, other Planner) {
	execplan := func(args ...string) string {
		t.Helper()
		return strings.TrimSpace(p.Execplan(t, args...).Expect(0))
	}

	otherHome := other.URL + "/vospace/nodes/~/"
	outbound := execplan("pipe", "create", "vos:outbound", otherHome+"arrived")
	inbound := execplan("pipe", "create", otherHome+"made", "vos:returned")
	// As in a Makefile, % stands for the same text in the pattern and the target. So the stage makes NAME.cat from NAME.fits,
	// and skips other files. In the job's command, INPUT and OUTPUT stand for the paths of those two files.
	rule := fmt.Sprintf("input: %s\npattern: '%%.fits'\ntarget: '%%.cat'\noutput: %s\n", outbound, inbound)
	createStage := p.Execplan(t, "stage", "create", "-").WithInput(rule + p.Request("cp=${INPUT}:$OUTPUT"))
	stage := strings.TrimSpace(createStage.Expect(0))

	// The FITS image has 7 MiB, which is more than the reply of a Lambda function can hold.
	image := strings.Repeat("0123456789abcdef", 7<<16) // 16 bytes, 7 × 65536 times.
	dir := testkit.Tree{"a b+c.fits": image, "notes.txt": "no image"}.Write(t)
	execplan("pipe", "send", outbound, filepath.Join(dir, "a b+c.fits"), filepath.Join(dir, "notes.txt"))
	execplan("pipe", "close", outbound)

	arrived := strings.Fields(execplan("pipe", "read", "-f", outbound))
	returned := strings.Fields(execplan("pipe", "read", "-f", inbound))
	if len(arrived) != 2 || len(returned) != 1 || !strings.HasSuffix(returned[0], "/returned/a%20b%2Bc.cat") {
		t.Fatalf("%q arrived and %q returned, want both files and then one catalogue", arrived, returned)
	}
	if got, _ := p.api(t).ReadFile(returned[0]); got != image {
		t.Errorf("the %d bytes that returned differ from the %d that were sent", len(got), len(image))
	}

	testkit.Eventually(t, "the stage is COMPLETED", func() bool { return strings.Contains(execplan("stage", "list"), "COMPLETED") })
	// notes.txt is the chunk that did not fit the pattern.
	p.Execplan(t, "stage", "status", stage).Expect(0, "1 made, 1 did not fit")
	// "platforms" shows the health of each service that a stage calls, under a name that begins with "stage/IDENT".
	p.Execplan(t, "platforms").Expect(0, "stage/"+stage)

	execplan("stage", "rm", stage)
	execplan("pipe", "rm", outbound)
	execplan("pipe", "rm", p.URL+"/pipes/"+inbound)
	p.Execplan(t, "pipe", "list").Expect(0, "No pipes.")
	// Removing a pipe also deletes its folders. NodeNotFound is VOSpace's name for a missing file or folder.
	other.Execplan(t, "ls", "vos:arrived").Expect(1, "NodeNotFound")
}
