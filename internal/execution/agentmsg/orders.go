package agentmsg

import (
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/model/document"
)

// Credentials is what an agent shows the planner on every call.
type Credentials struct {
	Job     string `json:"job"`
	Token   string `json:"token"`
	Attempt int    `json:"attempt"`
	// Agent is a name that the agent picks at random. It tells a repeated claim from a rival's.
	Agent string `json:"agent"`
}

// LargestLog is above any limit that an operator can set on a job's output.
const LargestLog = 2 << 30

// Orders tell an agent what to run, and when.
type Orders struct {
	Container document.Container `json:"container"`
	// Login is the container's, for an agent that pulls the image itself.
	Login     *document.Login  `json:"login,omitempty"`
	Size      catalogue.Size   `json:"size"`
	NotBefore time.Time        `json:"notbefore"`
	NotAfter  time.Time        `json:"notafter"`
	Limit     iso8601.Duration `json:"limit"`
	Grace     iso8601.Duration `json:"grace"`
	MaxLog    int64            `json:"maxlog"`
	// Mounts are the job's storage, and come only in reply to a Report. Its inputs may take up disk from StageFrom.
	Mounts    []Mount   `json:"mounts,omitempty"`
	StageFrom time.Time `json:"stagefrom,omitzero"`
	// Notebook is set if the container is to run one.
	Notebook *notebook.Settings `json:"notebook,omitempty"`
	// Stop says to end the container, or never to start it.
	Stop bool `json:"stop,omitempty"`
}

// ClaimAhead is how long before the start the claim is made. From then on the
// job starts on time even with the planner down, but cannot be launched elsewhere.
const ClaimAhead = time.Minute

// Mount is one storage resource, as an agent must provide it.
type Mount struct {
	document.Storage
	Keys    document.StorageKeys `json:"keys,omitzero"`
	Volumes []document.Volume    `json:"volumes,omitempty"`
	// Room is how many bytes the job may add. Unless it is Limited, it may add more while the disk lasts.
	Room    int64 `json:"room,omitempty"`
	Limited bool  `json:"limited,omitempty"`
}

// Unlocked returns its storage with the keys in it, which no reply may show.
func (m Mount) Unlocked() document.Storage {
	m.Spec.Keys = m.Keys
	return m.Storage
}

// Writable reports whether the job can write to it.
func (m Mount) Writable() bool { return document.Writable(m.Volumes) }

// Saves reports whether what the job writes to it is staged out.
func (m Mount) Saves() bool { return m.Type != document.EphemeralStorage && m.Writable() }
