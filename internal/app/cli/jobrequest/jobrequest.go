// Package jobrequest turns the arguments and flags of "execplan run" into a request for a planner.
package jobrequest

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// Request is a request for a planner, and the files on this machine that go with it.
type Request struct {
	// Text is the document to send.
	Text []byte
	// FromFlags says that Text was made from flags, so the user has never seen it. Otherwise it was read from a file.
	FromFlags bool
	// IsNotebook says that the user named a notebook, and not an image or a file with a request.
	IsNotebook bool

	// Inputs must be uploaded before the request is sent. Each goes into a subfolder of UploadDir, named by its Storage field.
	Inputs    []Folder
	UploadDir vos.Path
	// Outputs are to be downloaded after the job.
	Outputs []Folder
}

// object is a JSON object in the request. A planner treats a key whose value is nil as if it were left out.
type object = map[string]any

// Flags holds the flags that describe a job.
type Flags struct {
	cmd         *cobra.Command
	environment []string
	folders     folderFlags
	notebook    notebookFlags
}

// requestFlagNames lists the flags that stand for parts of any request. They cannot be used with a request in a file.
var requestFlagNames = []string{
	"name", "cores", "memory", "duration", "start", "arch", "entrypoint", "workdir", "env", "input", "output-dir", "output-size",
}

// AddFlags adds the flags to a command.
func AddFlags(cmd *cobra.Command) *Flags {
	f := &Flags{cmd: cmd}
	f.folders.addTo(cmd)
	f.notebook.addTo(cmd)

	// These values go into the request as text. It is the planner that parses and checks them.
	flags := cmd.Flags()
	flags.String("name", "", "the job's `NAME`")
	flags.String("cores", "", "`N` cores for the job (default 1)")
	flags.String("memory", "", "`GIB` of memory for the job, or a size like 512MiB (default 1)")
	flags.String("duration", "", "the job's time `LIMIT`, like 90m or P2D (default 1h)")
	flags.String("start", "", "when to start, as a `TIME` or a range (default: as soon as possible)")
	flags.String("arch", "", "the `ARCH` to run on, like amd64")
	flags.String("entrypoint", "", "a `PROGRAM` to run in place of the image's entrypoint")
	flags.String("workdir", "", "the working `DIR` inside the container")
	flags.StringArrayVarP(&f.environment, "env", "e", nil, "set `NAME=VALUE` in the container; a lone NAME passes its value here")
	return f
}

// Build returns the request that the flags and the arguments stand for. It also creates the folders for the job's outputs.
// The first argument is a notebook, a file with a request, or an image. An image may be followed by "--" and a command.
func (f *Flags) Build(args []string) (Request, error) {
	argsBeforeDash := f.cmd.ArgsLenAtDash()
	hasDash := argsBeforeDash >= 0
	if !hasDash {
		argsBeforeDash = len(args)
	}
	if argsBeforeDash == 0 {
		return Request{}, command.UsageError(f.cmd)
	}
	if argsBeforeDash > 1 {
		return Request{}, fmt.Errorf("put -- between the image and its command: execplan run %s -- %s", args[0], args[1])
	}

	if isNotebook(args[0]) {
		if len(args) > 1 {
			return Request{}, errors.New("a notebook takes no command; give it values with --parameter")
		}
		return f.buildForNotebook(args[0])
	}
	if name, ok := f.firstGiven(notebookFlagNames); ok {
		return Request{}, fmt.Errorf("--%s goes with a notebook, whose name ends in %s", name, notebook.Extension)
	}
	if !hasDash && isRequestFile(args[0]) {
		return f.readFile(args[0])
	}
	return f.buildForImage(args[0], args[1:])
}

// isRequestFile reports whether an argument names a file, and not an image.
// A name with the extension of a request counts even if there is no such file,
// so that a typing mistake gives an error about the file, and not about an image.
func isRequestFile(argument string) bool {
	extension := strings.ToLower(filepath.Ext(argument))
	if argument == "-" || slices.Contains([]string{".yaml", ".yml", ".json"}, extension) {
		return true
	}
	info, err := os.Stat(argument)
	return err == nil && !info.IsDir()
}

func (f *Flags) readFile(path string) (Request, error) {
	if name, ok := f.firstGiven(requestFlagNames); ok {
		return Request{}, fmt.Errorf("--%s goes with an image; with a file, say it in the file", name)
	}
	text, err := command.ReadDocument(f.cmd, path)
	if err != nil {
		return Request{}, err
	}
	return Request{Text: text}, nil
}

func (f *Flags) buildForImage(image string, commandLine []string) (Request, error) {
	request, err := f.folders.newRequest()
	if err != nil {
		return Request{}, err
	}
	environment, err := parseEnvironment(f.environment)
	if err != nil {
		return Request{}, err
	}
	if err := checkUTF8(commandLine...); err != nil {
		return Request{}, err
	}

	spec := object{
		"image":       image,
		"arch":        f.value("arch"),
		"command":     commandLine,
		"environment": environment,
		"workdir":     f.value("workdir"),
	}
	if program, given := f.value("entrypoint").(string); given {
		spec["entrypoint"] = entrypointOf(program)
	}

	executable := object{"type": document.OCIContainer, "spec": spec}
	request.Text, err = f.encode(request, f.value("name"), executable)
	return request, err
}

// entrypointOf returns the entrypoint for --entrypoint. An empty program gives an empty list, which removes the image's own entrypoint.
func entrypointOf(program string) []string {
	if program == "" {
		return []string{}
	}
	return []string{program}
}

// encode returns the whole request as JSON.
func (f *Flags) encode(request Request, name any, executable object) ([]byte, error) {
	storage, volumes := f.folders.storageAndVolumes(request)
	compute := object{
		"mincores":  f.value("cores"),
		"minmemory": f.value("memory"),
		"volumes":   volumes,
	}
	return json.Marshal(object{
		"name":       name,
		"executable": executable,
		"resources":  object{"compute": compute, "storage": storage},
		"datetime":   object{"start": f.value("start"), "minduration": f.value("duration")},
	})
}

// value returns the text of a flag, or nil if the user did not give the flag.
func (f *Flags) value(name string) any {
	flag := f.cmd.Flags().Lookup(name)
	if !flag.Changed {
		return nil
	}
	return flag.Value.String()
}

// firstGiven returns the first of the named flags that the user gave.
func (f *Flags) firstGiven(names []string) (name string, ok bool) {
	for _, name := range names {
		if f.cmd.Flags().Changed(name) {
			return name, true
		}
	}
	return "", false
}

// parseEnvironment reads the values of --env. A name with no "=" takes its value from this process.
func parseEnvironment(assignments []string) (map[string]string, error) {
	environment := map[string]string{}
	for _, assignment := range assignments {
		name, value, hasValue := strings.Cut(assignment, "=")
		if !hasValue {
			value, hasValue = os.LookupEnv(name)
		}
		if !hasValue {
			return nil, fmt.Errorf("--env %s has no value, and is not set here", fault.Quote(name))
		}
		environment[name] = value
	}

	for _, value := range environment {
		if err := checkUTF8(value); err != nil {
			return nil, err
		}
	}
	return environment, nil
}

// checkUTF8 refuses text that is not valid UTF-8, because the JSON encoder would silently change such text.
func checkUTF8(texts ...string) error {
	for _, text := range texts {
		if !utf8.ValidString(text) {
			return errors.New("the command and the environment must be UTF-8")
		}
	}
	return nil
}
