// Package runc is the built-in runtime: runc's libcontainer over an overlay of a cached image.
//
// It works only in a process that Isolate has started. That process has a mount namespace
// of its own, so its mounts vanish with it. For a user other than root it also has a user
// namespace in which that user is root, and from there on both cases are the same.
package runc

import "github.com/execplan/execplan/internal/compute/engine"

// Engine is the built-in runtime as this machine can run it.
type Engine struct {
	Users    Users           `json:"users"`
	Overlay  bool            `json:"overlay"`
	Controls engine.Controls `json:"controls"`
}

// Users says which user ids a container has.
type Users string

// The ways to get user ids, best first.
const (
	AllUsers         Users = "all"         // we are root
	SubordinateUsers Users = "subordinate" // ours as root, and a range from /etc/subuid
	OneUser          Users = "one"         // only ours, as root
)

// UsersFix says how a user other than root gets a range of ids.
const UsersFix = "install newuidmap (package uidmap or shadow-utils) and give this user a range in /etc/subuid and /etc/subgid"
