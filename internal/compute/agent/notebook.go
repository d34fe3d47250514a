package agent

import (
	"context"
	"encoding/json"
	"errors"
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

// Jupyter is a notebook's server.
type Jupyter interface {
	// Admits reports whether it answers a caller with a token, which may be empty.
	Admits(ctx context.Context, token string) bool
	// Open passes calls for a host on to it, in the background, until ctx ends.
	Open(ctx context.Context, host string, listener net.Listener)
}

// session is the agent's part in a notebook. Jupyter listens on a socket in a folder that the two share, and the
// agent passes calls on to that. So no engine has to publish a port, and the container needs no network.
type session struct {
	dir string
	// listener is nil for a notebook in batch. Others reach it at address.
	listener net.Listener
	address  string
}

// beginSession puts the launcher in place. It takes its port before any of the user's code could.
func (a *Agent) beginSession(orders agentmsg.Orders) (err error) {
	if orders.Notebook == nil {
		return nil
	}
	a.session.dir = engine.StorageFolder(a.Storage, slices.IndexFunc(orders.Mounts, func(m agentmsg.Mount) bool { return m.Name == notebook.SessionStorage }))
	settings, _ := json.Marshal(orders.Notebook) // which arrived as JSON
	for name, content := range map[string][]byte{notebook.LauncherFile: notebook.Launcher, notebook.SettingsFile: settings} {
		path := filepath.Join(a.session.dir, name)
		err = errors.Join(err, os.WriteFile(path, content, 0o600), os.Chmod(path, 0o644))
	}
	if err == nil && !orders.Notebook.Batch {
		a.session.listener, a.session.address, err = a.Listen()
	}
	return err
}

func (s *session) end() {
	if s.listener != nil {
		_ = s.listener.Close() // as its server may have
	}
}

// serve passes calls on to Jupyter until ctx ends, and tells the planner when it answers.
func (a *Agent) serve(ctx context.Context, orders agentmsg.Orders, started agentmsg.Report, trouble chan<- *document.Reason) {
	if a.session.listener == nil {
		return
	}
	jupyter := a.JupyterAt(ctx, func(ctx context.Context) (net.Conn, error) {
		return dialInside(ctx, filepath.Join(a.session.dir, notebook.SocketFile))
	})
	for !jupyter.Admits(ctx, orders.Container.Environment[notebook.TokenVariable]) {
		if !sleepUntil(ctx, now().Add(100*time.Millisecond)) {
			return
		}
	}
	if jupyter.Admits(ctx, "") {
		trouble <- document.BadImage.Because("the image's Jupyter is set to ask for no token, so anyone could use it")
		return
	}
	jupyter.Open(ctx, orders.Notebook.Host, a.session.listener)
	started.Serving = a.session.address
	_, _ = a.report(ctx, started) // it fails only when the job is stopping
}

// failure returns the reason that the launcher has left, if any.
func (s *session) failure() *document.Reason {
	if s.dir == "" {
		return nil
	}
	file, err := os.OpenFile(filepath.Join(s.dir, notebook.FailureFile), os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	text, _ := io.ReadAll(io.LimitReader(file, 64<<10)) // what is cut short is no reason
	return notebook.ReadFailure(text)
}
