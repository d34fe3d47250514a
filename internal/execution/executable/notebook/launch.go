package notebook

import (
	_ "embed" // This is needed to embed the launcher.
	"encoding/json"
	"maps"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/executable"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// Launcher is the Python program that the container runs.
//
//go:embed launch.py
var Launcher []byte

// The files in SessionStorage.
const (
	// LauncherFile is a copy of Launcher. The agent writes it.
	LauncherFile = "launch.py"
	// SettingsFile holds agentmsg.NotebookSettings as JSON. The agent writes it.
	SettingsFile = "settings.json"
	// SocketFile is the Unix socket on which Jupyter listens.
	SocketFile = "jupyter.sock"
	// FailureFile is where the launcher says why it failed. See ReadFailure.
	FailureFile = "failure.json"
)

// TokenVariable is the environment variable that tells Jupyter which token to require of its callers.
const TokenVariable = "JUPYTER_TOKEN"

// Launch runs the launcher in the notebook's image. The owner opens an interactive notebook in JupyterLab, with a token.
func (Kind) Launch(spec document.ExecutableSpec, access executable.Access) executable.Launch {
	token := access.Secret("jupyter")
	fileName := FileName(spec.Source)
	interactive := spec.Mode == document.Interactive

	return executable.Launch{
		Container: launcherContainer(spec.Container, token),
		Notebook: &agentmsg.NotebookSettings{
			Name:       fileName,
			Batch:      !interactive,
			Parameters: spec.Parameters,
			Host:       access.Host(),
			Secure:     access.Secure(),
		},
		Interactive: interactive,
		// /lab/tree/FILE is the page on which JupyterLab opens a file.
		EntryPath: "/lab/tree" + vos.Path{fileName}.Escaped() + "?token=" + token,
	}
}

// launcherContainer makes the launcher the container's command. It keeps the image's entrypoint, which may set up its Python.
func launcherContainer(container document.Container, token string) document.Container {
	// -u turns off Python's buffering, so that output reaches the job's log at once.
	container.Command = []string{"python3", "-u", executable.HiddenMountPath(SessionStorage) + "/" + LauncherFile}

	environment := map[string]string{}
	maps.Copy(environment, container.Environment)
	environment[TokenVariable] = token
	container.Environment = environment
	return container
}

// ReadFailure returns the reason in the text of a FailureFile, or nil if there is no valid one.
// The user's code could have written the file, so only the codes that the launcher uses are accepted.
func ReadFailure(text []byte) *document.Reason {
	var failure document.Reason
	if err := json.Unmarshal(text, &failure); err != nil {
		return nil
	}

	switch failure.Code {
	case document.BadNotebook, document.BadRequirement, document.CellFailed, document.BadImage:
		return failure.Code.Reasonf("%s", failure.Text)
	}
	return nil
}
