// Package agentapi has both ends of the HTTP calls that an agent makes to its planner: the handler and the client.
//
// An agent may still be running after its planner has been upgraded. So these routes may gain fields, but may not lose or change any.
package agentapi

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
)

// Planner is the planner as an agent sees it.
type Planner interface {
	// Orders returns the agent's orders. knownLimit is the job's time limit as the agent last heard it.
	// If that is still the limit, and the job is not to stop, Orders may first wait for a change.
	Orders(ctx context.Context, agent agentmsg.Credentials, knownLimit iso8601.Duration) (agentmsg.Orders, error)
	// Report tells the planner how far the job has come, and returns the agent's orders.
	Report(ctx context.Context, agent agentmsg.Credentials, report agentmsg.Report) (agentmsg.Orders, error)
	// AppendLog stores up to MaxLogChunkBytes bytes of the job's output, which start at offset.
	AppendLog(ctx context.Context, agent agentmsg.Credentials, offset int64, data []byte) error
	// Record stores one page of a long list, such as that of the job's results.
	Record(ctx context.Context, agent agentmsg.Credentials, page agentmsg.Page) error
}

// MaxLogChunkBytes is the most bytes of output that an agent sends in one call.
const MaxLogChunkBytes = 1 << 20

// refusedStatus is the status of a call that the planner refuses for good. After any other failure the agent may try again.
const refusedStatus = http.StatusConflict

// refusal is the body of a reply with refusedStatus.
type refusal struct {
	Code   fault.Code `json:"code"`
	Detail string     `json:"detail"`
}

// agentPattern is the part of a path that says which agent is calling. Its wildcards are fields of agentmsg.Credentials.
const agentPattern = "/agent/{job}/{attempt}/{agent}"

// agentPath fills in agentPattern for one agent.
func agentPath(agent agentmsg.Credentials) string {
	return fmt.Sprintf("/agent/%s/%d/%s", agent.Job, agent.Attempt, agent.Agent)
}

// VOSpacePattern matches the path at which an agent finds the planner's VOSpace.
const VOSpacePattern = document.VOSpaceRoot + agentPattern

// VOSpacePath fills in VOSpacePattern for one agent.
func VOSpacePath(agent agentmsg.Credentials) string {
	return document.VOSpaceRoot + agentPath(agent)
}

// CredentialsOf returns the credentials in the path and the header of an agent's request. It does not check them.
func CredentialsOf(r *http.Request) agentmsg.Credentials {
	// An attempt that is not a number becomes 0, which no task has.
	attempt, _ := strconv.Atoi(r.PathValue("attempt"))
	return agentmsg.Credentials{
		Job:     r.PathValue("job"),
		Attempt: attempt,
		Agent:   r.PathValue("agent"),
		Token:   strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "),
	}
}
