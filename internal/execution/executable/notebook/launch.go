package notebook

import (
	_ "embed" // for the launcher
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/model/document"
)

// Launcher is the program that the container runs.
//
//go:embed launch.py
var Launcher []byte

// The files in SessionStorage. The agent writes the first two, and the launcher the others.
const (
	LauncherFile = "launch.py"
	SettingsFile = "settings.json"
	SocketFile   = "jupyter.sock"
	FailureFile  = "failure.json"
)

// Settings tell the launcher what to do.
type Settings struct {
	Name       string          `json:"name"`
	Batch      bool            `json:"batch"`
	Parameters json.RawMessage `json:"parameters,omitempty"`
	// Host is the first part of the name by which an ingress reaches the notebook. Secure says that this is over HTTPS.
	Host   string `json:"host,omitempty"`
	Secure bool   `json:"secure"`
}

// TokenVariable gives Jupyter the token that it asks of callers.
const TokenVariable = "JUPYTER_TOKEN"

// Container returns what runs a notebook. It keeps the image's entrypoint, which may set up its Python.
func Container(c document.Container, token string) document.Container {
	c.Command = []string{"python3", "-u", mountsUnder + strings.TrimPrefix(SessionStorage, ours) + "/" + LauncherFile}
	environment := map[string]string{}
	maps.Copy(environment, c.Environment)
	environment[TokenVariable], c.Environment = token, environment
	return c
}

// ReadFailure returns the reason that a launcher left, or nil. The user's code could have written it, so it can only be one of the launcher's own.
func ReadFailure(text []byte) *document.Reason {
	var said document.Reason
	if json.Unmarshal(text, &said) != nil || !slices.Contains([]document.Code{document.BadNotebook, document.BadRequirement, document.CellFailed, document.BadImage}, said.Code) {
		return nil
	}
	return said.Code.Because("%s", said.Text)
}
