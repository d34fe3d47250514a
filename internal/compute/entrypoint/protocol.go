// Package entrypoint lets an agent run the user's command when the agent is a sidecar: a separate container in the same ECS task.
//
// A sidecar cannot delay the user's container, signal it, or read its output. So that container's entrypoint
// is replaced by the gate, a static program on a shared volume. The gate waits until the agent says to start, runs the
// image's real command, passes the output to the agent, and passes the agent's signals to the command.
// Run is the gate's side, and Container is the agent's side.
//
// The gate runs in the same container as the user's code. So the gate holds no token, and the agent does not trust it.
// A gate that lies or hangs can spoil only the result of its own job.
package entrypoint

import (
	"bufio"
	"encoding/json"
	"io"
	"net"
	"sync"
)

const (
	// Dir is where each of the task's containers mounts the shared volume. The user's container may only read the volume.
	Dir = "/.execplan"
	// GateFile is the name of the gate's executable in Dir.
	GateFile = "gate"
	// socketFile is the name of the socket in Dir on which the agent waits for the gate.
	socketFile = "agent.sock"

	// StorageDir is where the agent's container has the job's storage.
	StorageDir = "/storage"
)

// The runner sets these environment variables in the agent's container.
const (
	// PlannerVariable holds the planner's URL.
	PlannerVariable = "EXECPLAN_PLANNER"
	// CredentialsVariable holds the agentmsg.Credentials, as JSON.
	CredentialsVariable = "EXECPLAN_BADGE"
	// ImageVariable holds an Image, as JSON.
	ImageVariable = "EXECPLAN_IMAGE"
	// AddressVariable holds the address at which notebookproxy.Proxy reaches the agent,
	// if that is not the address of the agent's container.
	AddressVariable = "EXECPLAN_ADDRESS"
	// OutboundPolicyVariable holds the outbound.Policy for the addresses that users name, as JSON.
	OutboundPolicyVariable = "EXECPLAN_REACH"
)

// Image holds the settings of the user's image that have no effect once the gate is the entrypoint.
// The agent applies these settings itself.
type Image struct {
	Entrypoint []string `json:"entrypoint,omitempty"`
	Command    []string `json:"command,omitempty"`
	StopSignal string   `json:"stopsignal,omitempty"`
}

// agentMessage goes from the agent to the gate. The first message starts the command. Each later one is a signal.
type agentMessage struct {
	Args        []string          `json:"args,omitempty"`
	Environment map[string]string `json:"environment,omitempty"`
	Signal      string            `json:"signal,omitempty"`
}

// gateMessage goes from the gate to the agent. The first message has a StartError, or is empty if the command has
// started. The following messages carry output, and the last message has the exit code.
type gateMessage struct {
	StartError string `json:"trouble,omitempty"`
	Output     []byte `json:"output,omitempty"`
	ExitCode   *int   `json:"exit,omitempty"`
}

// maxMessageBytes is more than the largest agentMessage. It limits how much memory a gate can make an agent use.
const maxMessageBytes = 1 << 20

// messageConn is a connection that carries one JSON value on each line.
type messageConn struct {
	net.Conn
	sendMutex sync.Mutex
	scanner   *bufio.Scanner
}

func newMessageConn(conn net.Conn) *messageConn {
	scanner := bufio.NewScanner(conn)
	scanner.Buffer(nil, maxMessageBytes)
	return &messageConn{Conn: conn, scanner: scanner}
}

func (c *messageConn) send(message any) error {
	c.sendMutex.Lock()
	defer c.sendMutex.Unlock()
	return json.NewEncoder(c.Conn).Encode(message)
}

// receive decodes the next message. It returns io.ErrUnexpectedEOF if the other side has closed the connection.
func (c *messageConn) receive(message any) error {
	if c.scanner.Scan() {
		return json.Unmarshal(c.scanner.Bytes(), message)
	}
	if err := c.scanner.Err(); err != nil {
		return err
	}
	return io.ErrUnexpectedEOF
}
