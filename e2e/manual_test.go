package e2e

import (
	"archive/tar"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/execplan/execplan/internal/compute/image/goimage"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

const manualSuite = "the test of the manual"

// identSources maps each placeholder for an ident to a part of the command that prints that ident.
var identSources = map[string]string{
	"OFFER":    " plan ",
	"IDENT":    "/request",
	"PIPE":     "pipe create",
	"WORKFLOW": "workflow run",
}

// manualShell runs the manual's commands, as a reader would. Each command must succeed.
type manualShell struct {
	t   *testing.T
	dir string
	// replacements has a value for each placeholder that a reader fills in, and for each address or image outside this machine.
	replacements map[string]string
	// planner is the URL in EXECPLAN_PLANNER.
	planner string
}

// testTheManual runs every block of shell commands in the READMEs and in docs/.
func testTheManual(t *testing.T, s *server) {
	testkit.NeedPrograms(t, manualSuite, "curl", "htpasswd", "make")
	python := testkit.Python(t, manualSuite)
	shell := newManualShell(t, s)

	pages := []string{"README.md", "examples/use-cases/README.md"}
	pages = append(pages, testkit.Must(fs.Glob(os.DirFS(testkit.RepoPath()), "docs/*.md"))...)
	for _, page := range pages {
		for _, block := range testkit.CodeBlocks(page, "sh") {
			// A server that a block starts is used only by the rest of that block.
			shell.planner = s.url()
			shell.runBlock(block)
		}
	}

	scenario.ExpectContains(t, "the table of squares", readFile(t, filepath.Join(shell.dir, "squares.vot")), "<TD>25</TD>")
	testkit.Equal(t, "the copied result", readFile(t, filepath.Join(shell.dir, "out", "a.fits")), "SIMPLE")

	pyvo := exec.CommandContext(t.Context(), python, "-c", shell.fillIn(testkit.CodeBlocks("docs/api.md", "python")[0]))
	pyvo.Dir = shell.dir
	testkit.Equal(t, "the output of the example with pyvo", scenario.Output(t, pyvo), "COMPLETED\n")
}

// newManualShell returns a shell in a folder that has all the files which the manual's commands name.
func newManualShell(t *testing.T, s *server) *manualShell {
	busybox := pushBusybox(t)
	other := mustServe(t)
	shell := &manualShell{t: t, replacements: map[string]string{
		"busybox":                               busybox,
		"public.ecr.aws/docker/library/busybox": busybox,
		"IMAGE -- COMMAND":                      busybox + " -- cp /data/a.fits /results",
		"http://127.0.0.1:8080":                 s.url(),
		"URL":                                   s.url(),
		"OTHER":                                 other.url(),
		"https://north.example.org":             other.url(),
		"https://south.example.org":             s.url(),
		"nodes/vera":                            "nodes/local",
		"ivo://example.org":                     "ivo://execplan.local",
		"-cB passwords vera":                    "-cbB passwords vera " + apitest.Password,
		"DATA":                                  s.data,
	}}

	request := shell.fillIn(testkit.CodeBlocks("README.md", "yaml")[0])
	files := testkit.Tree{
		"request.yaml":     request,
		"job.yaml":         request,
		"squares.yaml":     shell.fillIn(testkit.CodeBlocks("docs/workflows.md", "yaml")[0]),
		"plates/a.fits":    "SIMPLE",
		"night-1.fits":     "1",
		"night-2.fits":     "2",
		"analysis.ipynb":   scenario.NotebookFile("print(1)"),
		"requirements.txt": "",
	}
	for _, name := range []string{"examples/workflow/step-a.yaml", "examples/workflow/step-b.yaml"} {
		files[name] = shell.fillIn(readFile(t, testkit.RepoPath(name)))
	}
	shell.dir = files.Write(t)
	testkit.Check(t, os.Symlink(testkit.RepoPath("examples", "use-cases"), filepath.Join(shell.dir, "examples", "use-cases")))
	return shell
}

// pushBusybox stores an image with the few programs that the manual's jobs run, and returns its reference.
func pushBusybox(t *testing.T) string {
	program := readFile(t, testkit.NeedTool(t, manualSuite, "apt-get", "busybox"))
	entries := []goimage.Entry{goimage.File("bin/busybox", []byte(program))}
	for _, name := range []string{"sh", "echo", "cat", "cp", "date", "expr"} {
		link := tar.Header{Typeflag: tar.TypeSymlink, Name: "bin/" + name, Linkname: "busybox"}
		entries = append(entries, goimage.Entry{Header: link})
	}
	return containertest.NewRegistry(t).Push(t, "tools:1", v1.Config{}, testkit.Must(goimage.Layer(entries...)))
}

// fillIn applies the replacements to a text. Where two of them match, the longer one wins.
func (m *manualShell) fillIn(text string) string {
	longestFirst := func(a, b string) int { return len(b) - len(a) }
	var pairs []string
	for _, placeholder := range slices.SortedFunc(maps.Keys(m.replacements), longestFirst) {
		pairs = append(pairs, placeholder, m.replacements[placeholder])
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

// runBlock runs each line of a block, without its comment, in a shell of its own.
func (m *manualShell) runBlock(block string) {
	for line := range strings.Lines(block) {
		command, _, _ := strings.Cut(line, " #")
		m.runLine(m.fillIn(strings.TrimSpace(command)))
	}
}

func (m *manualShell) runLine(line string) {
	switch {
	case strings.HasPrefix(line, "go install"):
		// containertest.Binary has done this already.

	case strings.HasPrefix(line, "make "):
		// This checks only that the target exists. Other tests do what the targets do, except for deploying to AWS.
		arguments := strings.Fields(line)[1:]
		runInCheckout(m.t, "make", append([]string{"--dry-run"}, arguments...)...)

	// The next two keep running. With "exec", the signal at the end of the test reaches them, and not their shell.
	case strings.HasPrefix(line, "execplan serve"):
		m.planner = awaitListening(m.command("exec " + line + " --listen 127.0.0.1:0").Begin())

	case strings.Contains(line, "--interactive"):
		m.command("exec " + line).Begin().AwaitOutput("token=")

	default:
		command := m.command(strings.Replace(line, "curl ", "curl --fail ", 1))
		command.Expect(0)
		m.rememberValues(line, command.Printed())
	}
}

// command prepares a shell that runs one line.
func (m *manualShell) command(line string) *containertest.Command {
	shell := containertest.Execplan(m.t).WithEnv(
		"PATH="+filepath.Dir(containertest.Binary())+":"+os.Getenv("PATH"),
		"EXECPLAN_PLANNER="+m.planner,
		"EXECPLAN_PASSWORD="+apitest.Password,
	)
	shell.Path = "/bin/sh"
	shell.Args = []string{"sh", "-ec", line}
	shell.Dir = m.dir
	return shell
}

// rememberValues takes the values that a reader would copy from a command's output into later commands.
func (m *manualShell) rememberValues(line, output string) {
	for placeholder, source := range identSources {
		if strings.Contains(line, source) {
			m.replacements[placeholder] = scenario.FindIdent(output)
		}
	}
	m.replacements["ENDPOINT"] = scenario.FindTrigger(output)
}
