package e2e

import (
	"archive/tar"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/execplan/execplan/internal/compute/image/goimage"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

// nobodyID is the ID of the user nobody, and of that user's group.
const nobodyID = 65534

// serveAsNobody starts a server as the user nobody. subordinateIDs is what the server sees in /etc/subuid and /etc/subgid.
// It has a mount namespace of its own, so the machine's files do not change.
func serveAsNobody(t *testing.T, subordinateIDs string, flags ...string) *server {
	const suite = "the rootless suite"
	testkit.NeedPrograms(t, suite, "unshare", "setpriv", "newuidmap")
	testkit.NeedRoot(t, suite)

	s := newServer(t, flags...)
	idsFile := filepath.Join(filepath.Dir(s.data), "ranges")
	testkit.Check(t, os.WriteFile(idsFile, []byte(subordinateIDs), 0o644))

	script := `mount --bind "$0" /etc/subuid && mount --bind "$0" /etc/subgid && ` +
		fmt.Sprintf(`exec setpriv --reuid=%d --regid=%[1]d --clear-groups "$@"`, nobodyID)
	s.adjust = func(c *containertest.Command) {
		c.Dir = "/" // The user nobody cannot enter the test's folder.
		inMountNamespace(c, script, idsFile)
	}
	return s.start()
}

// runNonRootImage runs an image whose user is 1234:56. The job leaves files that only this user can read.
func runNonRootImage(s *server) document.Job {
	home := goimage.Entry{Header: tar.Header{Typeflag: tar.TypeDir, Name: "home/", Mode: 0o700, Uid: 1234, Gid: 56}}
	homeLayer := testkit.Must(goimage.Layer(home))
	config := v1.Config{User: "1234:56", Entrypoint: []string{"/probe"}}
	image := containertest.NewRegistry(s.T).Push(s.T, "user:1", config, containertest.ProbeLayer(), homeLayer)

	request := scenario.Planner{Probe: image}.Request("whoami", "write=/home/mine", "put=/data/private/file:hers")
	return s.runJob(request + scenario.SavedStorage(""))
}

func TestRootlessWithSubordinateIDs(t *testing.T) {
	s := serveAsNobody(t, "nobody:200000:65536\n")
	job := runNonRootImage(s)
	scenario.ExpectCompleted(t, job)
	testkit.Equal(t, "the log", s.Logs(job.Ident), "1234:56 in /\nwrite: <nil>\n")
	testkit.Equal(t, "the number of results", len(job.Results), 1)
	s.expectNothingLeft()

	scenario.Jobs(t, s.Planner)
	scenario.Volumes(t, s.Planner)
}

func TestAUserOfDockerGetsWhatOthersWroteInAContainer(t *testing.T) {
	socket := containertest.Dockerd(t)
	testkit.Check(t, os.Chmod(filepath.Dir(socket), 0o711))
	testkit.Check(t, os.Chown(socket, nobodyID, nobodyID))
	s := serveAsNobody(t, "", configFlag(t, "runner: {socket: "+socket+"}"))

	job := runNonRootImage(s)
	s.ExpectResults(t, job.Ident, testkit.Tree{"private/file": "hers"})
	t.Run("volumes", func(t *testing.T) { scenario.Volumes(t, s.Planner) })
	s.expectNothingLeft()
}

func TestRootlessWithOneID(t *testing.T) {
	s := serveAsNobody(t, "")
	job := runNonRootImage(s)
	testkit.Equal(t, "the status", job.Status, document.Failed)
	scenario.ExpectContains(t, "the reason", job.Reason.Text, "/etc/subuid")

	warnings := []string{"limits on cores, memory", "systemd-run", "a user other than root will fail"}
	scenario.ExpectContains(t, "the server's log", s.command.Err.String(), warnings...)
	scenario.ExpectContains(t, "the availability", s.get("/availability"), warnings...)

	scenario.Jobs(t, s.Planner)
	scenario.Volumes(t, s.Planner)
}
