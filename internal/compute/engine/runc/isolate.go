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

	idmap "github.com/moby/sys/user"
	_ "github.com/opencontainers/cgroups/devices" // lets libcontainer deny devices
	"github.com/opencontainers/runc/libcontainer"
	_ "github.com/opencontainers/runc/libcontainer/nsenter" // enters the namespaces before Go starts
)

// awaitIDs is set in a process that must wait on its standard input until its ids are mapped.
const awaitIDs = "_EXECPLAN_AWAIT_IDS"

// Init must be called first in main. In the two kinds of process that the runtime
// starts from this same binary, it does their work and does not return.
func Init() {
	if len(os.Args) > 1 && os.Args[1] == "init" && os.Getenv("_LIBCONTAINER_INITPIPE") != "" {
		libcontainer.Init()
	}
	if os.Getenv(awaitIDs) != "" {
		// This process began as nobody, so it has no capabilities. Run again as root, it gets them.
		_, _ = io.Copy(io.Discard, os.Stdin)
		err := errors.Join(os.Unsetenv(awaitIDs), syscall.Exec("/proc/self/exe", os.Args, os.Environ()))
		fmt.Fprintln(os.Stderr, "enter the user namespace:", err)
		os.Exit(1)
	}
}

// Candidates returns the engines that are worth a Probe, best first.
func Candidates() ([]Engine, error) {
	if os.Geteuid() == 0 {
		return []Engine{{Users: AllUsers}}, nil
	}
	return []Engine{{Users: SubordinateUsers}, {Users: OneUser}}, nil
}

// Isolate starts cmd, which runs this binary, in the namespaces that the runtime needs. It takes cmd's standard input.
func (e *Engine) Isolate(cmd *exec.Cmd) error {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	attr := cmd.SysProcAttr
	if e.Users == AllUsers {
		attr.Unshareflags = syscall.CLONE_NEWNS // Go then makes every mount private
		return cmd.Start()
	}
	attr.Cloneflags = syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS
	if e.Users == OneUser {
		attr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
		return cmd.Start()
	}

	mapped, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	defer mapped.Close()
	cmd.Env = append(cmd.Environ(), awaitIDs+"=1")
	if err := cmd.Start(); err != nil {
		return err
	}
	if err := errors.Join(mapIDs("newuidmap", "/etc/subuid", cmd.Process.Pid, os.Geteuid()), mapIDs("newgidmap", "/etc/subgid", cmd.Process.Pid, os.Getegid())); err != nil {
		_, _ = cmd.Process.Kill(), cmd.Wait()
		return err
	}
	return nil
}

// mapIDs makes our own id root in a process's namespace, and our subordinate range the ids from 1.
func mapIDs(tool, file string, pid, own int) error {
	me, err := user.Current()
	if err != nil {
		return err
	}
	ranges, err := idmap.ParseSubIDFileFilter(file, func(r idmap.SubID) bool { return r.Name == me.Username || r.Name == me.Uid })
	if err != nil || len(ranges) == 0 {
		return fmt.Errorf("%s has no range for %s", file, me.Username)
	}
	args := []string{strconv.Itoa(pid), "0", strconv.Itoa(own), "1", "1", fmt.Sprint(ranges[0].SubID), fmt.Sprint(ranges[0].Count)}
	if said, err := exec.Command(tool, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", tool, err, said)
	}
	return nil
}
