//go:build linux && cgo

package runc

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"syscall"

	mobyuser "github.com/moby/sys/user"
	_ "github.com/opencontainers/cgroups/devices" // This lets libcontainer deny access to devices.
	"github.com/opencontainers/runc/libcontainer"
	_ "github.com/opencontainers/runc/libcontainer/nsenter" // This enters the namespaces before Go's runtime starts.
)

// awaitIDsVariable is set for a process that must wait until its parent has mapped its user ids.
// The parent closes the process's standard input when the ids are mapped.
const awaitIDsVariable = "_EXECPLAN_AWAIT_IDS"

// Init must be called first in main. The runtime starts this same binary for two purposes: as the first process of a
// container, and as a process that waits for its user ids. In those processes, Init does the work and never returns.
func Init() {
	// libcontainer starts a container's first process with this argument and this variable.
	isContainerInit := len(os.Args) > 1 && os.Args[1] == "init" && os.Getenv("_LIBCONTAINER_INITPIPE") != ""
	if isContainerInit {
		libcontainer.Init()
	}

	if os.Getenv(awaitIDsVariable) != "" {
		err := restartOnceMapped()
		fmt.Fprintln(os.Stderr, "enter the user namespace:", err)
		os.Exit(1)
	}
}

// restartOnceMapped waits until the ids are mapped, and then executes this program again. It returns only if that fails.
//
// The process began as an unmapped user, so it has no capabilities. It gets capabilities by executing a program as root.
func restartOnceMapped() error {
	_, _ = io.Copy(io.Discard, os.Stdin)
	if err := os.Unsetenv(awaitIDsVariable); err != nil {
		return err
	}
	return syscall.Exec("/proc/self/exe", os.Args, os.Environ())
}

// Candidates returns the engines that might work for this user, best first. Probe tells whether an engine really works.
func Candidates() ([]Engine, error) {
	if os.Geteuid() == 0 {
		return []Engine{{Users: AllUsers}}, nil
	}
	return []Engine{{Users: SubordinateUsers}, {Users: OneUser}}, nil
}

// Isolate starts cmd in the namespaces that the runtime needs. The command must run this same binary.
// The caller must leave cmd.Stdin unset, because Isolate may use it.
func (e *Engine) Isolate(cmd *exec.Cmd) error {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	attributes := cmd.SysProcAttr

	switch e.Users {
	case AllUsers:
		// CLONE_NEWNS gives a new mount namespace.
		// With this flag, Go also makes every mount private, so that our mounts do not spread to the host.
		attributes.Unshareflags = syscall.CLONE_NEWNS
		return cmd.Start()
	case OneUser:
		attributes.Cloneflags = syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS
		// ContainerID is left at 0, so our own user and group become root inside the namespace.
		attributes.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		attributes.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
		return cmd.Start()
	default: // SubordinateUsers
		attributes.Cloneflags = syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS
		return startWithSubordinateIDs(cmd)
	}
}

// startWithSubordinateIDs starts cmd, and maps the new process's ids from outside while that process waits in Init.
// Only the privileged tools newuidmap and newgidmap may map a range of ids.
func startWithSubordinateIDs(cmd *exec.Cmd) error {
	stdin, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	defer stdin.Close() // This tells the process to go on.

	cmd.Env = append(cmd.Environ(), awaitIDsVariable+"=1")
	if err := cmd.Start(); err != nil {
		return err
	}

	usersErr := mapIDs("newuidmap", "/etc/subuid", cmd.Process.Pid, os.Geteuid())
	groupsErr := mapIDs("newgidmap", "/etc/subgid", cmd.Process.Pid, os.Getegid())
	if err := errors.Join(usersErr, groupsErr); err != nil {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		return err
	}
	return nil
}

// mapIDs maps ids in the user namespace of a process. Our own id becomes root, and our range in rangesFile becomes
// the ids from 1 up.
func mapIDs(tool, rangesFile string, pid, ownID int) error {
	current, err := user.Current()
	if err != nil {
		return fmt.Errorf("look up the current user: %w", err)
	}

	// A file that cannot be read gives no ranges, and the advice to the operator is the same.
	ranges, _ := mobyuser.ParseSubIDFileFilter(rangesFile, func(entry mobyuser.SubID) bool {
		return entry.Name == current.Username || entry.Name == current.Uid
	})
	if len(ranges) == 0 {
		return fmt.Errorf("%s has no range for %s", rangesFile, current.Username)
	}

	// Each mapping is three numbers: the first id inside the namespace, the first id outside it, and how many ids.
	cmd := exec.Command(tool, strconv.Itoa(pid),
		"0", strconv.Itoa(ownID), "1",
		"1", fmt.Sprint(ranges[0].SubID), fmt.Sprint(ranges[0].Count),
	)
	output, err := cmd.CombinedOutput()
	if err != nil {
		return fmt.Errorf("%s: %w: %s", tool, err, output)
	}
	return nil
}
