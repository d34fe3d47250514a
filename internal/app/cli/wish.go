package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/model/document"
)

// wish holds the flags from which run makes a request. They stay text, because it is the planner that reads them.
type wish struct {
	flags map[string]*string
	env   []string
	folders
	notebook notebookWish
	// used says that the request was made from the flags, not read from a file.
	used bool
}

func (w *wish) addFlags(cmd *cobra.Command) {
	w.folders.addFlags(cmd)
	w.notebook.addFlags(cmd)
	w.flags = map[string]*string{}
	for name, usage := range map[string]string{
		"name":       "the job's `NAME`",
		"cores":      "`N` cores for the job (default 1)",
		"memory":     "`GIB` of memory for the job, or a size like 512MiB (default 1)",
		"duration":   "the job's time `LIMIT`, like 90m or P2D (default 1h)",
		"start":      "when to start, as a `TIME` or a range (default: as soon as possible)",
		"arch":       "the `ARCH` to run on, like amd64",
		"entrypoint": "a `PROGRAM` to run in place of the image's entrypoint",
		"workdir":    "the working `DIR` inside the container",
	} {
		w.flags[name] = cmd.Flags().String(name, "", usage)
	}
	cmd.Flags().StringArrayVarP(&w.env, "env", "e", nil, "set `NAME=VALUE` in the container; a lone NAME passes its value here")
}

// request returns the document that run's arguments stand for.
func (w *wish) request(cmd *cobra.Command, args []string) ([]byte, error) {
	dash := cmd.ArgsLenAtDash()
	switch {
	case len(args) == 0, dash == 0:
		return nil, fmt.Errorf("usage: %s", cmd.UseLine())
	case dash > 1, dash < 0 && len(args) > 1:
		return nil, fmt.Errorf("put -- between the image and its command: execplan run %s -- %s", args[0], args[1])
	case isNotebook(args[0]) && len(args) > 1:
		return nil, errors.New("a notebook takes no command; give it values with --parameter")
	case isNotebook(args[0]):
	case slices.ContainsFunc(notebookFlags, cmd.Flags().Changed):
		return nil, fmt.Errorf("--%s goes with a notebook, whose name ends in %s", notebookFlags[slices.IndexFunc(notebookFlags, cmd.Flags().Changed)], notebook.Extension)
	case dash < 0 && isFile(args[0]):
		for _, name := range append(slices.Collect(maps.Keys(w.flags)), "env", "input", "output-dir", "output-size") {
			if cmd.Flags().Changed(name) {
				return nil, fmt.Errorf("--%s goes with an image; with a file, say it in the file", name)
			}
		}
		return readRequest(cmd, args[0])
	}
	w.used = true
	return w.document(cmd, args[0], args[1:])
}

func isFile(argument string) bool {
	info, err := os.Stat(argument)
	return argument == "-" || err == nil && !info.IsDir() || slices.Contains([]string{".yaml", ".yml", ".json"}, strings.ToLower(filepath.Ext(argument)))
}

type mapping = map[string]any

func (w *wish) document(cmd *cobra.Command, image string, command []string) ([]byte, error) {
	if err := w.read(); err != nil {
		return nil, err
	}
	given := func(flag string) any {
		if !cmd.Flags().Changed(flag) {
			return nil
		}
		return *w.flags[flag]
	}
	environment := map[string]string{}
	for _, variable := range w.env {
		name, value, ok := strings.Cut(variable, "=")
		if !ok {
			if value, ok = os.LookupEnv(name); !ok {
				return nil, fmt.Errorf("--env %s has no value, and is not set here", fault.Quote(name))
			}
		}
		environment[name] = value
	}
	if slices.ContainsFunc(slices.Concat(command, slices.Collect(maps.Values(environment))), func(text string) bool { return !utf8.ValidString(text) }) {
		return nil, errors.New("the command and the environment must be UTF-8")
	}

	spec := mapping{"image": image, "arch": given("arch"), "command": command, "environment": environment, "workdir": given("workdir")}
	if program, ok := given("entrypoint").(string); ok {
		spec["entrypoint"] = slices.DeleteFunc([]string{program}, func(p string) bool { return p == "" })
	}
	storage, volumes := w.sections()
	kind, name := document.OCIContainer, given("name")
	if isNotebook(image) {
		if given("entrypoint") != nil || given("workdir") != nil {
			return nil, errors.New("--entrypoint and --workdir go with an image")
		}
		kind, spec = document.JupyterNotebook, mapping{"arch": given("arch"), "environment": environment}
		if err := w.notebook.fill(spec, image, &w.folders); err != nil {
			return nil, err
		} else if name == nil {
			name = notebook.FileName(spec["notebook"].(string))
		}
	}
	return json.Marshal(mapping{
		"name":       name,
		"executable": mapping{"type": kind, "spec": spec},
		"resources":  mapping{"compute": mapping{"mincores": given("cores"), "minmemory": given("memory"), "volumes": volumes}, "storage": storage},
		"datetime":   mapping{"start": given("start"), "minduration": given("duration")},
	})
}

// flagsByPath leads from a place in the document back to the flag that filled it.
var flagsByPath = map[string]string{
	"name":                                "--name",
	"executable.spec.image":               "the image",
	"executable.spec.repo":                "the image",
	"executable.spec.notebook":            "the notebook",
	"executable.spec.requirements":        "--requirements",
	"executable.spec.mode":                "--interactive",
	"executable.spec.arch":                "--arch",
	"executable.spec.workdir":             "--workdir",
	"resources.compute[0].mincores":       "--cores",
	"resources.compute[0].spec.mincores":  "--cores",
	"resources.compute[0].minmemory":      "--memory",
	"resources.compute[0].spec.minmemory": "--memory",
	"datetime[0].start":                   "--start",
	"datetime[0].minduration":             "--duration",
}

// inFlags rewrites a planner's reply for a user who typed flags, and has seen no document.
func inFlags(response *document.Response, err error) error {
	rename := func(path *string, line *int) {
		if *path, *line = cmp.Or(flagsByPath[*path], *path), 0; strings.HasSuffix(*path, ".minsize") {
			*path = "--output-size"
		} else if strings.Contains(*path, ".volumes[") || strings.Contains(*path, ".storage[") {
			*path = "--input or --output-dir"
		}
	}
	for i := range response.Reasons {
		rename(&response.Reasons[i].Path, &response.Reasons[i].Line)
	}
	for i := range response.Warnings {
		rename(&response.Warnings[i].Path, &response.Warnings[i].Line)
	}
	refused, ok := errors.AsType[*client.ProblemError](err)
	if !ok || len(refused.Errors) == 0 {
		return err
	}
	for i := range refused.Errors {
		rename(&refused.Errors[i].Path, &refused.Errors[i].Line)
	}
	return fault.At(refused.Code, refused.Errors...)
}
