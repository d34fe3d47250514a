package agent

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// jupyterPollInterval is how often the agent checks whether Jupyter has come up.
	jupyterPollInterval = 100 * time.Millisecond
	// maxFailureFileBytes is the most that the agent reads of the file in which the launcher explains a failure.
	// The launcher is our script that runs the notebook inside the container.
	maxFailureFileBytes = 64 << 10
)

// DialFunc opens a connection to a notebook's Jupyter server.
type DialFunc func(context.Context) (net.Conn, error)

// Jupyter is a client of a notebook's server.
type Jupyter interface {
	// Accepts reports whether the server answers a caller who shows this token. With an empty token, the call shows no token.
	Accepts(ctx context.Context, token string) bool
	// StartProxy starts the agent's own HTTP server, which takes calls from the listener and passes them on to Jupyter.
	// hostLabel is the part of the notebook's host name before the first dot.
	// It returns at once, and serves in the background until ctx ends.
	StartProxy(ctx context.Context, hostLabel string, listener net.Listener)
}

// notebookSession is the agent's part in running a notebook. For any other job, it stays at its zero value.
//
// Jupyter listens on a socket in a folder that the container shares with the agent, and the agent passes calls on to
// that socket. So no engine has to publish a port, and the container needs no network.
//
// A browser's call passes two proxies. The first is notebookproxy.Proxy, outside the agent, which serves all notebooks and picks
// the agent by the host name. The second is this agent's own HTTP server, which Jupyter.StartProxy starts.
type notebookSession struct {
	// dir is the shared folder.
	dir string
	// listener takes the calls to an interactive notebook. It is nil for a notebook that runs in batch.
	listener net.Listener
	// address is where notebookproxy.Proxy reaches the listener.
	address string
}

// setUpNotebook puts the launcher and its settings in the shared folder. For an interactive notebook it also opens the
// port. That happens before the start, so that the user's code cannot take the port first.
func (a *Agent) setUpNotebook(orders agentmsg.Orders) error {
	if orders.Notebook == nil {
		return nil
	}
	// Every notebook has this storage resource, whose folder is the shared folder.
	index := slices.IndexFunc(orders.Mounts, func(mount agentmsg.Mount) bool {
		return mount.Name == notebook.SessionStorage
	})
	a.notebook.dir = engine.StorageFolder(a.StorageDir, index)

	settings, err := json.Marshal(orders.Notebook)
	if err != nil {
		return fmt.Errorf("encode its settings: %w", err)
	}
	if err := a.notebook.writeFile(notebook.SettingsFile, settings); err != nil {
		return err
	}
	if err := a.notebook.writeFile(notebook.LauncherFile, notebook.Launcher); err != nil {
		return err
	}

	if orders.Notebook.Batch {
		return nil
	}
	a.notebook.listener, a.notebook.address, err = a.Listen()
	return err
}

// serveNotebook waits until Jupyter answers, and then tells the planner where the notebook is.
// From then on, calls are passed on to Jupyter until ctx ends.
//
// It tells the planner by sending startReport again, with the address added.
// If Jupyter also answers a caller who has no token, serveNotebook serves nothing, and sends a reason to stop the job.
func (a *Agent) serveNotebook(
	ctx context.Context, orders agentmsg.Orders, startReport agentmsg.Report, stopReasons chan<- *document.Reason,
) {
	if a.notebook.listener == nil {
		return
	}

	jupyter := a.NewJupyter(ctx, a.notebook.dial)
	token := orders.Container.Environment[notebook.TokenVariable]
	for !jupyter.Accepts(ctx, token) {
		if !sleepFor(ctx, jupyterPollInterval) {
			return
		}
	}
	if jupyter.Accepts(ctx, "") {
		stopReasons <- document.BadImage.Reasonf("the image's Jupyter is set to ask for no token, so anyone could use it")
		return
	}

	jupyter.StartProxy(ctx, orders.Notebook.Host, a.notebook.listener)
	startReport.Serving = a.notebook.address
	_, _ = a.report(ctx, startReport) // This fails only if ctx has ended, or the planner has refused the call.
}

// writeFile puts a file in the shared folder. Every user of the container can read it, whatever the agent's umask is.
func (s *notebookSession) writeFile(name string, content []byte) error {
	path := filepath.Join(s.dir, name)
	if err := os.WriteFile(path, content, 0o600); err != nil {
		return err
	}
	return os.Chmod(path, 0o644)
}

func (s *notebookSession) dial(ctx context.Context) (net.Conn, error) {
	return dialContainerSocket(ctx, filepath.Join(s.dir, notebook.SocketFile))
}

// launcherFailure returns the reason for failure that the launcher has left in the shared folder, or nil.
func (s *notebookSession) launcherFailure() *document.Reason {
	if s.dir == "" {
		return nil
	}

	// The user's code could have put a link or a pipe there. The agent must not follow a link, nor wait on a pipe.
	const flags = os.O_RDONLY | syscall.O_NOFOLLOW | syscall.O_NONBLOCK
	file, err := os.OpenFile(filepath.Join(s.dir, notebook.FailureFile), flags, 0)
	if err != nil {
		return nil
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil
	}
	if !info.Mode().IsRegular() {
		return nil
	}

	// If the read fails, the text is incomplete, and ReadFailure finds no reason in it.
	text, _ := io.ReadAll(io.LimitReader(file, maxFailureFileBytes))
	return notebook.ReadFailure(text)
}

func (s *notebookSession) close() {
	if s.listener != nil {
		_ = s.listener.Close() // The HTTP server that StartProxy started may have closed it already.
	}
}
