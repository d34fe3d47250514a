package stage

import (
	"cmp"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/flow/jobstep"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// Limits of a stage.
const (
	MaxParallel     = 50
	defaultParallel = 4
)

// rule says how to make one chunk from another. As in a makefile, % stands for what their names have in common.
type rule struct {
	Name     string `json:"name"`
	Input    link   `json:"input"`
	Pattern  string `json:"pattern"`
	Target   string `json:"target"`
	Output   link   `json:"output"`
	Parallel int    `json:"parallel"`
	// Size is the GiB that an output may take. KeepOpen leaves the output pipe for others to close.
	Size     float64 `json:"size,omitempty"`
	KeepOpen bool    `json:"keepopen,omitempty"`
}

// link names a pipe. Planner is the URL of its service, and empty for this one.
type link struct {
	Planner string `json:"planner,omitempty"`
	Pipe    string `json:"pipe"`
}

// secrets are the parts of a stage that are sealed.
type secrets struct {
	Request []byte               `json:"request"`
	Input   document.StorageKeys `json:"input,omitzero"`
	Output  document.StorageKeys `json:"output,omitzero"`
}

// Where a job finds its chunk, and leaves the one that it makes.
const inputs, outputs = "/input", "/output"

// read reads a stage, which is a request with a rule among its keys. base is the URL of this planner.
func read(data []byte, base string) (r rule, s secrets, _ error) {
	doc, err := yamldoc.Parse(data)
	if err != nil {
		return r, s, err
	}
	root := doc.Root("stage")
	f := root.Fields()
	r.Input, s.Input = readLink(f.Get("input"), base)
	r.Output, s.Output = readLink(f.Get("output"), base)
	if r.Input == r.Output && r.Input.Pipe != "" {
		f.Get("output").Fail("is the input too, so the stage would never end")
	}
	r.Pattern = readPattern(f.Get("pattern"), "%")
	r.Target = readPattern(f.Get("target"), r.Pattern)
	parallel := f.Get("parallel")
	if r.Parallel = cmp.Or(parallel.Count(), defaultParallel); r.Parallel > MaxParallel {
		parallel.Exceed("is above the limit of %d", MaxParallel)
	}
	r.Size, r.KeepOpen = f.Get("size").Size(), f.Get("close").OneOf("true", "false") == "false"

	job := request.Within(root, f)
	r.Name = job.Title()
	if len(job.Triggers)+len(job.Authentication) > 0 || slices.ContainsFunc(job.Datetime, func(d document.Datetime) bool { return !d.Start.IsZero() }) {
		root.Fail("a stage's jobs run as you, as soon as their chunks arrive; leave out start, triggers and authentication")
	}
	if err := doc.StrictErr(); err != nil {
		return r, s, err
	}
	// The job of any chunk must be a sound request too.
	sample := document.StorageSpec{Path: "/~/sample"}
	if text, err := request.Write(r.job(job, "sample", sample, sample)); err != nil {
		return r, s, err
	} else if _, err := request.Read(text); err != nil {
		return r, s, fault.New(fault.Invalid, "the stage itself adds storage at %s and %s, and then: %v", inputs, outputs, err)
	}
	s.Request, err = request.Write(job)
	return r, s, err
}

func readLink(v yamldoc.Value, base string) (l link, keys document.StorageKeys) {
	if v.IsMapping() {
		f := v.Fields()
		v, keys = f.Get("pipe"), request.SignIn(f)
	}
	text := strings.TrimRight(strings.TrimSpace(v.Text()), "/")
	service, ident, found := strings.Cut(text, "/pipes/")
	switch u := document.WebURL(service); {
	case text == "":
		v.Fail("is missing; give a pipe's ident or its URL")
	case !found && !strings.Contains(text, "/"):
		l.Pipe = text
	case !found || u == nil || u.User != nil || len(text) > 1000:
		v.Fail("is not a pipe's ident, or a URL like https://planner.example.org/pipes/IDENT")
	case service == base && keys == document.StorageKeys{}:
		l.Pipe = ident
	default:
		l = link{service, ident}
	}
	return l, keys
}

func readPattern(v yamldoc.Value, fallback string) string {
	text := cmp.Or(v.Text(), fallback)
	if !strings.Contains(text, "%") {
		text = strings.Replace(text, "*", "%", 1)
	}
	if strings.Count(text, "%") != 1 || strings.Contains(text, "*") || vos.CheckName(text) != nil {
		v.Fail(`%s must be a name with one %% in it, such as "%%.fits"`, fault.Quote(v.Text()))
	}
	return text
}

// rename returns what a name that fits one pattern is in another.
func rename(name, from, to string) (_ string, fits bool) {
	prefix, suffix, _ := strings.Cut(from, "%")
	stem, starts := strings.CutPrefix(name, prefix)
	stem, ends := strings.CutSuffix(stem, suffix)
	return strings.Replace(to, "%", stem, 1), starts && ends && stem != ""
}

// job returns the request that makes the target of a chunk, which is at from, in the new container at to.
func (r rule) job(job document.Request, chunk string, from, to document.StorageSpec) document.Request {
	target, _ := rename(chunk, r.Pattern, r.Target)
	paths := map[string]string{"INPUT": path.Join(inputs, chunk), "OUTPUT": path.Join(outputs, target)}
	spec := *job.Executable.Spec
	spec.Entrypoint, spec.Command = fill(spec.Entrypoint, paths), fill(spec.Command, paths)
	maps.Copy(paths, spec.Environment)
	spec.Environment, job.Executable.Spec = paths, &spec
	job.Name = strings.TrimPrefix(fault.Clip(r.Name, 200)+": "+chunk, ": ")

	to.Lifecycle, to.MinSize = document.Managed, r.Size
	jobstep.Mount(&job, document.Storage{Name: "input", Type: document.VOSpaceStorage, Spec: from}, inputs, document.ReadOnly)
	jobstep.Mount(&job, document.Storage{Name: "output", Type: document.VOSpaceStorage, Spec: to}, outputs, document.ReadWrite)
	return job
}

// fill puts paths into the arguments that are one word. Any other may be a script for a shell, which
// has them in its environment; so a chunk's name is never read as a command.
func fill(arguments []string, paths map[string]string) []string {
	filled := slices.Clone(arguments)
	for i, argument := range arguments {
		if len(strings.Fields(argument)) == 1 && !strings.ContainsAny(argument, ";|&<>()`\"'") {
			filled[i] = variable.ReplaceAllStringFunc(argument, func(name string) string { return paths[strings.Trim(name, "${}")] })
		}
	}
	return filled
}

var variable = regexp.MustCompile(`\$(\{(IN|OUT)PUT\}|(IN|OUT)PUT\b)`)
