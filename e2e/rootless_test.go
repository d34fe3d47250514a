package e2e

import (
	"archive/tar"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/execplan/execplan/internal/compute/image/goimage"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

// serveAsNobody starts a server as the user nobody. It sees subordinate as its /etc/subuid
// and /etc/subgid, in a mount namespace of its own, so the machine's files do not change.
func serveAsNobody(t *testing.T, subordinate string, flags ...string) *server {
	testkit.NeedRoot(t, "the rootless suite")
	testkit.NeedPrograms(t, "the rootless suite", "unshare", "setpriv", "newuidmap")
	s := newServer(t, flags...)
	ranges := filepath.Join(filepath.Dir(s.data), "ranges")
	testkit.Check(t, os.WriteFile(ranges, []byte(subordinate), 0o644))
	const script = `mount --bind "$0" /etc/subuid && mount --bind "$0" /etc/subgid && exec setpriv --reuid=65534 --regid=65534 --clear-groups "$@"`
	s.adjust = func(c *containertest.Command) {
		c.Dir, c.Path = "/", testkit.Must(exec.LookPath("unshare"))
		c.Args = append([]string{"unshare", "--mount", "sh", "-c", script, ranges}, c.Args...)
	}
	return s.start()
}

// runAsVera runs an image whose user is not root, and leaves files of that user's behind.
func runAsVera(s *server) (document.Job, string) {
	home := goimage.Entry{Header: tar.Header{Typeflag: tar.TypeDir, Name: "home/", Mode: 0o700, Uid: 1234, Gid: 56}}
	image := containertest.NewRegistry(s.T).Push(s.T, "user:1", v1.Config{User: "1234:56", Entrypoint: []string{"/probe"}}, containertest.ProbeLayer(), testkit.Must(goimage.Layer(home)))
	o := s.Book(scenario.Planner{Probe: image}.Request("whoami", "write=/home/mine", "put=/data/private/file:hers") + scenario.Saved(""))
	return s.Ended(o.Ident), s.Logs(o.Ident)
}

func TestRootlessWithSubordinateIDs(t *testing.T) {
	s := serveAsNobody(t, "nobody:200000:65536\n")
	if j, log := runAsVera(s); j.Status != document.Completed || log != "1234:56 in /\nwrite: <nil>\n" || len(j.Results) != 1 {
		t.Errorf("got %s (%+v) with %q", j.Status, j.Reason, log)
	}
	s.expectNothingLeft()
	scenario.Run(t, s.Planner)
	scenario.Volumes(t, s.Planner)
}

func TestAUserOfDockerGetsWhatOthersWroteInAContainer(t *testing.T) {
	socket := containertest.Dockerd(t)
	testkit.Check(t, errors.Join(os.Chmod(filepath.Dir(socket), 0o711), os.Chown(socket, 65534, 65534)))
	s := serveAsNobody(t, "", configFile(t, "runner: {socket: "+socket+"}"))
	j, _ := runAsVera(s)
	s.ExpectResults(t, j.Ident, testkit.Tree{"private/file": "hers"})
	t.Run("volumes", func(t *testing.T) { scenario.Volumes(t, s.Planner) })
	s.expectNothingLeft()
}

func TestRootlessWithOneID(t *testing.T) {
	s := serveAsNobody(t, "")
	if j, _ := runAsVera(s); j.Status != document.Failed || !strings.Contains(j.Reason.Text, "/etc/subuid") {
		t.Errorf("got %s (%+v), want a failure with the fix", j.Status, j.Reason)
	}
	notes := s.Do("GET", "/availability", "").Body
	for _, want := range []string{"limits on cores, memory", "systemd-run", "a user other than root will fail"} {
		if !strings.Contains(s.command.Err.String(), want) || !strings.Contains(notes, want) {
			t.Errorf("the start-up messages and the availability notes should both say %q:\n%s%s", want, &s.command.Err, notes)
		}
	}
	scenario.Run(t, s.Planner)
	scenario.Volumes(t, s.Planner)
}
