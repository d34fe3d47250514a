// Package agentmsg defines the messages between a planner and the agent that accompanies each job.
// The planner sends Orders, and the agent sends a Report and the pages of its results.
//
// A running job keeps its agent when the planner is upgraded, so the JSON form of these types must stay compatible.
// Package agentapi carries the messages over HTTP.
package agentmsg

import (
	"encoding/json"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// Credentials identify an agent to the planner. The agent sends them with every call.
type Credentials struct {
	// Job is the job's ident, and Token is the secret that the planner made for the job.
	Job   string `json:"job"`
	Token string `json:"token"`
	// Attempt is the number of the launch that started this agent. It counts from 1.
	Attempt int `json:"attempt"`
	// Agent is a name that the agent picks at random.
	// With this name, the planner can tell an agent that repeats its claim from a second agent of the same attempt.
	Agent string `json:"agent"`
}

// MaxLogBytes is larger than any job's log, because no operator can set a limit that high.
const MaxLogBytes = 2 << 30

// ClaimAhead is how long before the job's start its agent makes the claim. See Report.Claim.
// From then on the job starts on time even if the planner is down, but it cannot be launched anywhere else.
const ClaimAhead = time.Minute

// Orders tell an agent what to run, and when.
type Orders struct {
	Container document.Container `json:"container"`
	// Login is for the registry that holds the container's image. It is only sent to an agent that pulls the image itself.
	Login *document.Login `json:"login,omitempty"`
	Size  catalogue.Size  `json:"size"`
	// The container must start between NotBefore and NotAfter.
	NotBefore time.Time `json:"notbefore"`
	NotAfter  time.Time `json:"notafter"`
	// Limit is the longest that the container may run.
	Limit iso8601.Duration `json:"limit"`
	// Grace is the time between asking the container to stop and killing it.
	Grace iso8601.Duration `json:"grace"`
	// MaxLog is how many bytes of the container's log are kept.
	MaxLog int64 `json:"maxlog"`
	// Mounts are the job's storage. They are only sent in reply to a Report.
	Mounts []Mount `json:"mounts,omitempty"`
	// StageFrom is the time from which the job's inputs may take up disk space.
	StageFrom time.Time `json:"stagefrom,omitzero"`
	// Notebook is set if the container runs a notebook.
	Notebook *NotebookSettings `json:"notebook,omitempty"`
	// Stop tells the agent to end the container, or never to start it.
	Stop bool `json:"stop,omitempty"`
}

// NotebookSettings tell a notebook's launcher, the script that the container runs, what to do. The agent passes them on in a file.
type NotebookSettings struct {
	// Name is the name of the notebook's file.
	Name string `json:"name"`
	// Batch is true to run all the cells and exit, and false to serve the notebook to a browser.
	Batch bool `json:"batch"`
	// Parameters is a JSON object of the Python variables to set in the notebook.
	Parameters json.RawMessage `json:"parameters,omitempty"`
	// Host is the first label of the host name under which the planner's reverse proxy serves the notebook to browsers.
	Host string `json:"host,omitempty"`
	// Secure is true if that proxy serves the notebook over HTTPS.
	Secure bool `json:"secure"`
}

// Mount is one storage resource that the agent must provide to the container.
type Mount struct {
	document.Storage
	// Keys are the storage's credentials. They have a field of their own, because the JSON form of Storage leaves them out.
	Keys    document.StorageKeys `json:"keys,omitzero"`
	Volumes []document.Volume    `json:"volumes,omitempty"`
	// OutputBytes is how many bytes are booked for what the job writes.
	OutputBytes int64 `json:"room,omitempty"`
	// Limited is true if the booked bytes are a hard limit. Otherwise the job may write more while the disk has space.
	Limited bool `json:"limited,omitempty"`
}

// StorageWithKeys returns the mount's storage with its keys filled in. The result must never be shown in a reply.
func (m Mount) StorageWithKeys() document.Storage {
	storage := m.Storage
	storage.Spec.Keys = m.Keys
	return storage
}

// Writable reports whether the job can write to the mount.
func (m Mount) Writable() bool { return document.AnyWritable(m.Volumes) }

// IsStagedOut reports whether what the job writes to the mount is staged out at the end.
func (m Mount) IsStagedOut() bool { return m.Type != document.EphemeralStorage && m.Writable() }
