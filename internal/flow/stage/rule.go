package stage

import (
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/jobstep"
	"github.com/execplan/execplan/internal/model/document"
)

// The directories in which a job finds its input chunk and leaves its output.
const (
	inputDir  = "/input"
	outputDir = "/output"
)

// maxNamePrefixBytes limits how much of a stage's name is put in the names of its jobs.
const maxNamePrefixBytes = 200

// rule says how to make one chunk from another.
type rule struct {
	Name  string   `json:"name"`
	Input pipeLink `json:"input"`
	// Pattern selects the input chunks, and Target names their outputs.
	// As in a makefile, each has one %, which stands for the part that the two names have in common.
	Pattern string   `json:"pattern"`
	Target  string   `json:"target"`
	Output  pipeLink `json:"output"`
	// Parallel is how many jobs the stage may have at one time.
	Parallel int `json:"parallel"`
	// OutputGiB is how much space each job asks for to hold its output. It is zero if the user gave no size.
	OutputGiB float64 `json:"size,omitempty"`
	// KeepOpen says that the stage does not close the output pipe when it completes.
	KeepOpen bool `json:"keepopen,omitempty"`
}

// pipeLink says where a pipe is.
type pipeLink struct {
	// Planner is the URL of the planner that has the pipe. It is empty for this planner.
	Planner string `json:"planner,omitempty"`
	// Pipe is the pipe's ident.
	Pipe string `json:"pipe"`
}

// isRemote reports whether the pipe is called over the network.
func (l pipeLink) isRemote() bool {
	return l.Planner != ""
}

// secrets are the parts of a stage that are stored encrypted.
type secrets struct {
	// Request is the text of the request from which the job of each chunk is made.
	Request []byte `json:"request"`
	// Input and Output are the credentials for the planner of the input pipe, and for the planner of the output pipe.
	Input  document.StorageKeys `json:"input,omitzero"`
	Output document.StorageKeys `json:"output,omitzero"`
}

// mapName turns a name that fits one pattern into the name that fits another. For example, from "%.fits" to "%.cat",
// "m31.fits" becomes "m31.cat". fits is false if the name does not fit. The % must stand for at least one character.
func mapName(name, fromPattern, toPattern string) (mapped string, fits bool) {
	prefix, suffix, _ := strings.Cut(fromPattern, "%")
	stem, hasPrefix := strings.CutPrefix(name, prefix)
	stem, hasSuffix := strings.CutSuffix(stem, suffix)
	return strings.Replace(toPattern, "%", stem, 1), hasPrefix && hasSuffix && stem != ""
}

// jobRequest returns the request for the job of one chunk. It does not change the template.
// input is the location of the chunk, and output is the location of a new VOSpace folder for the job to save into.
func (r rule) jobRequest(template document.Request, chunk string, input, output document.StorageSpec) document.Request {
	target, _ := mapName(chunk, r.Pattern, r.Target)
	paths := map[string]string{"INPUT": path.Join(inputDir, chunk), "OUTPUT": path.Join(outputDir, target)}

	environment := maps.Clone(paths)
	maps.Copy(environment, template.Executable.Spec.Environment) // The user's own variables win.
	spec := *template.Executable.Spec
	spec.Entrypoint = expandPaths(spec.Entrypoint, paths)
	spec.Command = expandPaths(spec.Command, paths)
	spec.Environment = environment

	job := template
	job.Executable.Spec = &spec
	job.Name = chunk
	if r.Name != "" {
		job.Name = fault.Truncate(r.Name, maxNamePrefixBytes) + ": " + chunk
	}

	// Managed storage is created for the job, and the planner deletes it at the end of its lifetime.
	output.Lifecycle = document.Managed
	output.MinSize = r.OutputGiB
	jobstep.Mount(&job, document.Storage{Name: "input", Type: document.VOSpaceStorage, Spec: input}, inputDir, document.ReadOnly)
	jobstep.Mount(&job, document.Storage{Name: "output", Type: document.VOSpaceStorage, Spec: output}, outputDir, document.ReadWrite)
	return job
}

// pathVariable matches $INPUT, ${INPUT}, $OUTPUT and ${OUTPUT}.
var pathVariable = regexp.MustCompile(`\$(\{(IN|OUT)PUT\}|(IN|OUT)PUT\b)`)

// expandPaths returns a copy of a command's arguments, with the paths in place of $INPUT and $OUTPUT.
//
// It changes only arguments that are one plain word. Any other argument may be a script, in which a shell would read
// a chunk's name as commands. Such a script gets the paths from its environment.
func expandPaths(arguments []string, paths map[string]string) []string {
	valueOf := func(variable string) string { return paths[strings.Trim(variable, "${}")] }
	expanded := slices.Clone(arguments)
	for i, argument := range arguments {
		if isPlainWord(argument) {
			expanded[i] = pathVariable.ReplaceAllStringFunc(argument, valueOf)
		}
	}
	return expanded
}

// isPlainWord reports whether text is one word, without a shell's operators or quotes.
func isPlainWord(text string) bool {
	return len(strings.Fields(text)) == 1 && !strings.ContainsAny(text, ";|&<>()`\"'")
}
