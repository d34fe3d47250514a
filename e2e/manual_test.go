package e2e

import (
	"archive/tar"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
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

// reader types the manual's commands into a shell. Each must succeed.
type reader struct {
	t   *testing.T
	dir string
	// stand has what stands for each word that a reader would have to fill in, and for each place outside this machine.
	stand   map[string]string
	planner string
}

func pushBusybox(t *testing.T) string {
	program := testkit.Must(os.ReadFile(testkit.NeedTool(t, "the test of the manual", "apt-get", "busybox")))
	files := []goimage.Entry{goimage.File("bin/busybox", program)}
	for _, name := range []string{"sh", "echo", "cat", "cp", "date", "expr"} {
		files = append(files, goimage.Entry{Header: tar.Header{Typeflag: tar.TypeSymlink, Name: "bin/" + name, Linkname: "busybox"}})
	}
	return containertest.NewRegistry(t).Push(t, "tools:1", v1.Config{}, testkit.Must(goimage.Layer(files...)))
}

func followTheManual(t *testing.T, s *server) {
	testkit.NeedPrograms(t, "the test of the manual", "curl", "htpasswd", "make")
	busybox, other := pushBusybox(t), mustServe(t).Caller.URL
	r := &reader{t: t, stand: map[string]string{
		"busybox": busybox, "public.ecr.aws/docker/library/busybox": busybox, "IMAGE -- COMMAND": busybox + " -- cp /data/a.fits /results",
		"http://127.0.0.1:8080": s.Caller.URL, "URL": s.Caller.URL, "OTHER": other, "https://north.example.org": other, "https://south.example.org": s.Caller.URL,
		"nodes/vera": "nodes/local", "ivo://example.org": "ivo://execplan.local", "-cB passwords vera": "-cbB passwords vera " + apitest.Password,
		"DATA": s.data,
	}}
	request := r.fill(testkit.Examples("README.md", "yaml")[0])
	files := testkit.Tree{
		"request.yaml": request, "job.yaml": request, "squares.yaml": r.fill(testkit.Examples("docs/workflows.md", "yaml")[0]),
		"plates/a.fits": "SIMPLE", "night-1.fits": "1", "night-2.fits": "2", "analysis.ipynb": scenario.Ipynb("print(1)"), "requirements.txt": "",
	}
	for _, step := range []string{"examples/workflow/step-a.yaml", "examples/workflow/step-b.yaml"} {
		files[step] = r.fill(string(testkit.Must(os.ReadFile(testkit.Checkout(step)))))
	}
	r.dir = files.Write(t)
	testkit.Check(t, os.Symlink(testkit.Checkout("examples", "use-cases"), filepath.Join(r.dir, "examples", "use-cases")))

	for _, page := range append([]string{"README.md", "examples/use-cases/README.md"}, testkit.Must(fs.Glob(os.DirFS(testkit.Checkout()), "docs/*.md"))...) {
		for _, block := range testkit.Examples(page, "sh") {
			r.planner = s.Caller.URL
			for line := range strings.Lines(block) {
				command, _, _ := strings.Cut(line, " #")
				r.enter(r.fill(strings.TrimSpace(command)))
			}
		}
	}
	squares, _ := os.ReadFile(filepath.Join(r.dir, "squares.vot"))
	copied, _ := os.ReadFile(filepath.Join(r.dir, "out", "a.fits"))
	if !strings.Contains(string(squares), "<TD>25</TD>") || string(copied) != "SIMPLE" {
		t.Errorf("got the squares %s, and the result %q", squares, copied)
	}
	pyvo := exec.CommandContext(t.Context(), testkit.Python(t, "the test of the manual"), "-c", r.fill(testkit.Examples("docs/api.md", "python")[0]))
	if pyvo.Dir = r.dir; scenario.Output(t, pyvo) != "COMPLETED\n" {
		t.Error("the example with pyvo does not print COMPLETED")
	}
}

func (r *reader) fill(text string) string {
	var pairs []string
	for _, word := range slices.SortedFunc(maps.Keys(r.stand), func(a, b string) int { return len(b) - len(a) }) {
		pairs = append(pairs, word, r.stand[word])
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

var anIdent, aTrigger = regexp.MustCompile(`\b[a-z2-7]{26}\b`), regexp.MustCompile(`http\S+/triggers/\S+`)

func (r *reader) enter(line string) {
	if arguments, isMake := strings.CutPrefix(line, "make "); isMake || strings.HasPrefix(line, "go install") {
		if isMake { // other tests do what these do, but for deploying to AWS
			inCheckout(r.t, "make", append([]string{"--dry-run"}, strings.Fields(arguments)...)...)
		}
		return
	}
	shell := containertest.Execplan(r.t)
	shell.Path, shell.Dir = "/bin/sh", r.dir
	shell.Env = append(shell.Env, "PATH="+filepath.Dir(containertest.Binary())+":"+os.Getenv("PATH"), "EXECPLAN_PLANNER="+r.planner, "EXECPLAN_PASSWORD="+apitest.Password)
	switch shell.Args = []string{"sh", "-ec", strings.Replace(line, "curl ", "curl --fail ", 1)}; {
	case strings.HasPrefix(line, "execplan serve"):
		shell.Args[2] = "exec " + line + " --listen 127.0.0.1:0"
		shell.Begin().AwaitOutput("with data in")
		r.planner = listening.FindString(shell.Out.String())
	case strings.Contains(line, "--interactive"):
		shell.Args[2] = "exec " + line
		shell.Begin().AwaitOutput("token=")
	default:
		printed := shell.Expect(0) + shell.Err.String()
		for word, cue := range map[string]string{"OFFER": " plan ", "IDENT": "/request", "PIPE": "pipe create", "WORKFLOW": "workflow run"} {
			if strings.Contains(line, cue) {
				r.stand[word] = anIdent.FindString(printed)
			}
		}
		r.stand["ENDPOINT"] = aTrigger.FindString(printed)
	}
}
