package cli

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/model/document"
)

// notebookWish holds the flags that go with a notebook.
type notebookWish struct {
	interactive         bool
	image, requirements string
	parameters          []string
}

var notebookFlags = []string{"interactive", "image", "requirements", "parameter"}

func (n *notebookWish) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&n.interactive, "interactive", false, "open the notebook in JupyterLab, and do not run its cells")
	flags.StringVar(&n.image, "image", "", "the `IMAGE` that runs the notebook (default: the planner's)")
	flags.StringVar(&n.requirements, "requirements", "", "a `FILE` or URL with the packages that the notebook needs")
	flags.StringArrayVarP(&n.parameters, "parameter", "p", nil, "set `NAME=VALUE` in the notebook; a value that is not JSON is text")
}

var link = regexp.MustCompile(`^(https?://|vos:)`)

func isNotebook(argument string) bool {
	if end := strings.IndexAny(argument, "?#"); end >= 0 && link.MatchString(argument) {
		argument = argument[:end]
	}
	return strings.EqualFold(filepath.Ext(argument), notebook.Extension)
}

// fill completes the spec of a notebook. Those of its files that are on this machine join the uploads.
func (n *notebookWish) fill(spec mapping, source string, f *folders) error {
	spec["image"], spec["mode"], f.wantsNotebook = n.image, document.Batch, true
	if n.interactive {
		spec["mode"] = document.Interactive
	}
	for key, file := range map[string]string{"notebook": source, "requirements": n.requirements} {
		if spec[key] = file; file == "" || link.MatchString(file) {
			continue
		}
		if info, err := os.Stat(file); err != nil {
			return err
		} else if info.IsDir() {
			return fmt.Errorf("%s is a folder", file)
		}
		f.inputs = append(f.inputs, folder{name: key, here: file})
		spec[key] = f.uploads.Join(key).Join(filepath.Base(file)).URI("")
	}
	parameters := mapping{}
	for _, text := range n.parameters {
		name, value, ok := strings.Cut(text, "=")
		if !ok {
			return fmt.Errorf("--parameter %s: write NAME=VALUE", fault.Quote(text))
		} else if parameters[name] = value; json.Valid([]byte(value)) {
			parameters[name] = json.RawMessage(value)
		}
	}
	spec["parameters"] = parameters
	return nil
}

// workspaceOf returns the name of the storage in which a notebook was saved, or nothing for a container.
func workspaceOf(j document.Job) string {
	for _, compute := range j.Resources.Compute {
		for _, v := range compute.Volumes {
			if v.Path == notebook.Workspace && j.Executable.Type == document.JupyterNotebook {
				return v.Resource
			}
		}
	}
	return ""
}
