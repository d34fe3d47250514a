// Package entrypoint lets an agent that is a sidecar run the user's container. A sidecar can
// neither delay, signal nor read its sibling. So the sibling's entrypoint is the gate: a
// static program on a shared volume, which waits for the agent's word, runs the image's real
// command, and passes on its output and its signals.
//
// The gate lives among the user's code, so it holds no token and the agent does not trust it:
// a gate that lies or hangs can spoil only its own job's result.
package entrypoint

import (
	"bufio"
	"encoding/json"
	"io"
	"net"
	"sync"
)

// Dir is where both containers mount the shared volume. The user's may only read it.
const Dir = "/.execplan"

// StorageDir is where the agent's container has the job's storage.
const StorageDir = "/storage"

// The files in Dir.
const (
	Program = "gate"
	socket  = "agent.sock"
)

// Image is what the agent must be told of the user's image, since the gate displaces it.
type Image struct {
	Entrypoint []string `json:"entrypoint,omitempty"`
	Command    []string `json:"command,omitempty"`
	StopSignal string   `json:"stopsignal,omitempty"`
}

// The variables of an agent's container.
const (
	PlannerVariable = "EXECPLAN_PLANNER"
	BadgeVariable   = "EXECPLAN_BADGE"   // a job.Badge, as JSON
	ImageVariable   = "EXECPLAN_IMAGE"   // an Image, as JSON
	AddressVariable = "EXECPLAN_ADDRESS" // where others reach a notebook, if not at the container's own address
	ReachVariable   = "EXECPLAN_REACH"   // an outbound.Policy, as JSON
)

// order goes from the agent to the gate. The first one starts the command, and the rest are signals.
type order struct {
	Args        []string          `json:"args,omitempty"`
	Environment map[string]string `json:"environment,omitempty"`
	Signal      string            `json:"signal,omitempty"`
}

// news goes from the gate to the agent. The first says whether the command started, and the last has its exit code.
type news struct {
	Trouble string `json:"trouble,omitempty"`
	Output  []byte `json:"output,omitempty"`
	Exit    *int   `json:"exit,omitempty"`
}

// maxLine is above the largest order, and bounds what a gate can make an agent hold.
const maxLine = 1 << 20

// line is a connection that carries one JSON value on each line.
type line struct {
	net.Conn
	sending sync.Mutex
	scanner *bufio.Scanner
}

func newLine(conn net.Conn) *line {
	l := &line{Conn: conn, scanner: bufio.NewScanner(conn)}
	l.scanner.Buffer(nil, maxLine)
	return l
}

func (l *line) send(v any) error {
	l.sending.Lock()
	defer l.sending.Unlock()
	return json.NewEncoder(l.Conn).Encode(v)
}

func (l *line) receive(v any) error {
	if l.scanner.Scan() {
		return json.Unmarshal(l.scanner.Bytes(), v)
	} else if err := l.scanner.Err(); err != nil {
		return err
	}
	return io.ErrUnexpectedEOF
}
