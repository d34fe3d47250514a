package apitest

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
)

// CreatePipe creates a pipe. source and destination are YAML values, as they are written in a request for a pipe.
func (c Caller) CreatePipe(source, destination string) flowdoc.Pipe {
	c.T.Helper()
	request := "source: " + source + "\ndestination: " + destination
	return Expect[flowdoc.Pipe](c, http.StatusCreated, http.MethodPost, "/pipes", request)
}

// AnnounceChunk tells a pipe that a chunk is in its source, and returns the reply.
func (c Caller) AnnounceChunk(pipe flowdoc.Pipe, name string) Reply {
	c.T.Helper()
	body := testkit.Must(json.Marshal(map[string]string{"name": name}))
	return c.Do(http.MethodPost, "/pipes/"+pipe.Ident+"/chunks", string(body))
}

// SendChunk stores a chunk in a pipe's source, and announces it. The source must be in this planner's VOSpace.
func (c Caller) SendChunk(pipe flowdoc.Pipe, name, content string) {
	c.T.Helper()
	c.Put(pipe.Source.Path+"/"+name, content)
	reply := c.AnnounceChunk(pipe, name)
	if reply.Status != http.StatusAccepted {
		c.T.Fatalf("announcing %s: got %d %s", name, reply.Status, reply.Body)
	}
}

// ClosePipe tells a pipe that no more chunks will come.
func (c Caller) ClosePipe(pipe flowdoc.Pipe) {
	c.T.Helper()
	Expect[flowdoc.Pipe](c, http.StatusOK, http.MethodPost, "/pipes/"+pipe.Ident, "status: CLOSED")
}

// Chunks lists the chunks that have arrived since an earlier reply. state is the State of that reply, or empty to start from the beginning.
// It waits up to a second if there are no new chunks.
func (c Caller) Chunks(pipe flowdoc.Pipe, state string) flowdoc.Chunks {
	c.T.Helper()
	target := "/pipes/" + pipe.Ident + "/chunks?timeout=1&state=" + url.QueryEscape(state)
	return Expect[flowdoc.Chunks](c, http.StatusOK, http.MethodGet, target, "")
}

// Drain reads a pipe from its start until it is closed, and returns all its chunks.
func (c Caller) Drain(pipe flowdoc.Pipe) []string {
	c.T.Helper()
	var chunks []string
	var latest flowdoc.Chunks
	defer func() {
		if !latest.Closed {
			c.T.Logf("after %d chunks: %+v", len(chunks), latest)
		}
	}()

	testkit.Eventually(c.T, "the pipe is closed and empty", func() bool {
		latest = c.Chunks(pipe, latest.State)
		chunks = append(chunks, latest.Chunks...)
		return latest.Closed
	})
	return chunks
}

// StartWorkflow starts the workflow that text defines.
func (c Caller) StartWorkflow(text string) flowdoc.Workflow {
	c.T.Helper()
	return Expect[flowdoc.Workflow](c, http.StatusCreated, http.MethodPost, "/workflows", text)
}

// WaitForWorkflow waits until a workflow meets a condition, and returns it. It ends the test if the workflow ends first.
// what completes the sentence "the workflow ...".
func (c Caller) WaitForWorkflow(workflow flowdoc.Workflow, what string, condition func(flowdoc.Workflow) bool) flowdoc.Workflow {
	c.T.Helper()
	testkit.Eventually(c.T, "the workflow "+what, func() bool {
		// The planner holds its reply for up to a second, until the workflow has changed from this revision.
		target := fmt.Sprintf("/workflows/%s?wait=1&revision=%d", workflow.Ident, workflow.Revision)
		workflow = Expect[flowdoc.Workflow](c, http.StatusOK, http.MethodGet, target, "")
		if condition(workflow) {
			return true
		}
		if workflow.Status.Ended() {
			c.T.Fatalf("the workflow has ended %s (%v) while waiting until it %s", workflow.Status, workflow.Error, what)
		}
		return false
	})
	return workflow
}

// WaitForWorkflowStatus waits until a workflow has a status, and returns it.
func (c Caller) WaitForWorkflowStatus(workflow flowdoc.Workflow, status document.Status) flowdoc.Workflow {
	c.T.Helper()
	return c.WaitForWorkflow(workflow, "is "+string(status), func(latest flowdoc.Workflow) bool { return latest.Status == status })
}

// SetWorkflowStatus asks for a workflow's status to change, which cancels it or resumes it.
func (c Caller) SetWorkflowStatus(workflow flowdoc.Workflow, status document.Status) flowdoc.Workflow {
	c.T.Helper()
	return Expect[flowdoc.Workflow](c, http.StatusOK, http.MethodPost, "/workflows/"+workflow.Ident, "status: "+string(status))
}
