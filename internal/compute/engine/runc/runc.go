// Package runc is the built-in runtime. It runs a container with runc's libcontainer, on an overlay over a cached image.
// An overlay is a file system that shows a writable folder on top of a read-only one, so that the image itself never changes.
//
// The runtime works only in a process that Isolate has started.
// That process has its own mount namespace, so its mounts vanish when the process exits.
// If we are not root, the process also has a user namespace in which our user is root. So the rest of the code can always act as root.
package runc

import "github.com/execplan/execplan/internal/compute/engine"

// Engine describes how the built-in runtime can run on this machine.
type Engine struct {
	Users UserMapping `json:"users"`
	// Overlay says that an overlay file system can be mounted. Without that, each container unpacks its own copy of its image.
	Overlay  bool            `json:"overlay"`
	Controls engine.Controls `json:"controls"`
}

// UserMapping says which user ids a container can use.
type UserMapping string

// These are the user mappings, best first.
const (
	// AllUsers needs no mapping, because we are root.
	AllUsers UserMapping = "all"
	// SubordinateUsers maps our user to root, and our range in /etc/subuid to the other ids.
	// That range holds the subordinate ids: further user ids that the machine's administrator lets our user act as.
	SubordinateUsers UserMapping = "subordinate"
	// OneUser maps our user to root. The container has no other users.
	OneUser UserMapping = "one"
)

// SubordinateUsersAdvice tells an operator who is not root how to get from OneUser to SubordinateUsers.
const SubordinateUsersAdvice = "install newuidmap (package uidmap or shadow-utils) " +
	"and give this user a range in /etc/subuid and /etc/subgid"
