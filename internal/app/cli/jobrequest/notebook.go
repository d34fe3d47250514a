package jobrequest

import (
	"encoding/json"
	"errors"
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

// notebookFlags holds the flags that go only with a notebook.
type notebookFlags struct {
	interactive  bool
	image        string
	requirements string
	parameters   []string
}

var notebookFlagNames = []string{"interactive", "image", "requirements", "parameter"}

func (n *notebookFlags) addTo(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&n.interactive, "interactive", false, "open the notebook in JupyterLab, and do not run its cells")
	flags.StringVar(&n.image, "image", "", "the `IMAGE` that runs the notebook (default: the planner's)")
	flags.StringVar(&n.requirements, "requirements", "", "a `FILE` or URL with the packages that the notebook needs")
	flags.StringArrayVarP(&n.parameters, "parameter", "p", nil, "set `NAME=VALUE` in the notebook; a value that is not JSON is text")
}

// urlPattern matches the name of a file that is on the web or in a VOSpace, and so not on this machine.
var urlPattern = regexp.MustCompile(`^(https?://|vos:)`)

// isNotebook reports whether a path or a URL names a notebook. It ignores the query and the fragment of a URL.
func isNotebook(argument string) bool {
	endOfPath := strings.IndexAny(argument, "?#")
	if endOfPath >= 0 && urlPattern.MatchString(argument) {
		argument = argument[:endOfPath]
	}
	return strings.EqualFold(filepath.Ext(argument), notebook.Extension)
}

func (f *Flags) buildForNotebook(source string) (Request, error) {
	request, err := f.folders.newRequest()
	if err != nil {
		return Request{}, err
	}
	request.IsNotebook = true
	environment, err := parseEnvironment(f.environment)
	if err != nil {
		return Request{}, err
	}
	if _, given := f.firstGiven([]string{"entrypoint", "workdir"}); given {
		return Request{}, errors.New("--entrypoint and --workdir go with an image")
	}

	notebookURL, err := request.addNotebookFile("notebook", source)
	if err != nil {
		return Request{}, err
	}
	requirementsURL, err := request.addNotebookFile("requirements", f.notebook.requirements)
	if err != nil {
		return Request{}, err
	}
	parameters, err := parseParameters(f.notebook.parameters)
	if err != nil {
		return Request{}, err
	}

	spec := object{
		"notebook":     notebookURL,
		"requirements": requirementsURL,
		"parameters":   parameters,
		"image":        f.notebook.image,
		"mode":         document.Batch,
		"arch":         f.value("arch"),
		"environment":  environment,
	}
	if f.notebook.interactive {
		spec["mode"] = document.Interactive
	}
	name := f.value("name")
	if name == nil {
		name = notebook.FileName(notebookURL)
	}

	request.Text, err = f.encode(request, name, object{"type": document.JupyterNotebook, "spec": spec})
	return request, err
}

// addNotebookFile returns the URL at which the planner will find a notebook or its requirements.
// A file on this machine is added to the inputs, under the given name. A URL or an empty string is returned as it is.
func (r *Request) addNotebookFile(name, file string) (string, error) {
	if file == "" || urlPattern.MatchString(file) {
		return file, nil
	}
	info, err := os.Stat(file)
	if err != nil {
		return "", err
	}
	if info.IsDir() {
		return "", fmt.Errorf("%s is a folder", file)
	}

	r.Inputs = append(r.Inputs, Folder{Storage: name, LocalPath: file})
	uploaded := r.UploadDir.Join(name).Join(filepath.Base(file))
	const ownVOSpace = "" // A vos:// URI with no authority is in the planner's own VOSpace.
	return uploaded.URI(ownVOSpace), nil
}

// parseParameters reads the values of --parameter. A value that is valid JSON keeps its type, and any other value is text.
func parseParameters(assignments []string) (object, error) {
	parameters := object{}
	for _, assignment := range assignments {
		name, value, hasValue := strings.Cut(assignment, "=")
		if !hasValue {
			return nil, fmt.Errorf("--parameter %s: write NAME=VALUE", fault.Quote(assignment))
		}

		if json.Valid([]byte(value)) {
			parameters[name] = json.RawMessage(value)
		} else {
			parameters[name] = value
		}
	}
	return parameters, nil
}
