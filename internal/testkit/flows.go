package testkit

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strconv"

	"github.com/execplan/execplan/internal/document"
)

// Pipe makes one between two ends, each as a request has it.
func (c Caller) Pipe(source, destination string) document.Pipe {
	c.T.Helper()
	return Expect[document.Pipe](c, http.StatusCreated, http.MethodPost, "/pipes", "source: "+source+"\ndestination: "+destination)
}

// Announce returns the reply to announcing a chunk.
func (c Caller) Announce(p document.Pipe, name string) Reply {
	c.T.Helper()
	return c.Do(http.MethodPost, "/pipes/"+p.Ident+"/chunks", string(Must(json.Marshal(map[string]string{"name": name}))))
}

// Send stores a chunk in a pipe's source, which is in this planner's VOSpace, and announces it.
func (c Caller) Send(p document.Pipe, name, content string) {
	c.T.Helper()
	c.Put(p.Source.Path+"/"+name, content)
	if reply := c.Announce(p, name); reply.Status != http.StatusAccepted {
		c.T.Fatalf("announcing %s: got %d %s", name, reply.Status, reply.Body)
	}
}

// Close closes a pipe.
func (c Caller) Close(p document.Pipe) {
	c.T.Helper()
	Expect[document.Pipe](c, http.StatusOK, http.MethodPost, "/pipes/"+p.Ident, "status: CLOSED")
}

// Chunks reads those that follow a state, and waits a moment if there are none.
func (c Caller) Chunks(p document.Pipe, state string) document.Chunks {
	c.T.Helper()
	return Expect[document.Chunks](c, http.StatusOK, http.MethodGet, "/pipes/"+p.Ident+"/chunks?timeout=1&state="+url.QueryEscape(state), "")
}

// Drain reads a pipe from its start until it is closed.
func (c Caller) Drain(p document.Pipe) (all []string) {
	c.T.Helper()
	var news document.Chunks
	defer func() {
		if !news.Closed {
			c.T.Logf("after %d chunks: %+v", len(all), news)
		}
	}()
	Eventually(c.T, "the pipe is closed and empty", func() bool {
		news = c.Chunks(p, news.State)
		all = append(all, news.Chunks...)
		return news.Closed
	})
	return all
}

// Start starts a workflow.
func (c Caller) Start(text string) document.Workflow {
	c.T.Helper()
	return Expect[document.Workflow](c, http.StatusCreated, http.MethodPost, "/workflows", text)
}

// Until waits until a workflow is as wanted.
func (c Caller) Until(w document.Workflow, what string, wanted func(document.Workflow) bool) document.Workflow {
	c.T.Helper()
	Eventually(c.T, "the workflow "+what, func() bool {
		w = Expect[document.Workflow](c, http.StatusOK, http.MethodGet, "/workflows/"+w.Ident+"?wait=1&revision="+strconv.Itoa(w.Revision), "")
		if !wanted(w) && w.Status.Ended() {
			c.T.Fatalf("the workflow has ended %s (%v), and was to be one that %s", w.Status, w.Error, what)
		}
		return wanted(w)
	})
	return w
}

// Finish waits for a workflow to end with a status.
func (c Caller) Finish(w document.Workflow, status document.Status) document.Workflow {
	c.T.Helper()
	return c.Until(w, "is "+string(status), func(w document.Workflow) bool { return w.Status == status })
}

// Steer cancels a workflow, or resumes it.
func (c Caller) Steer(w document.Workflow, status document.Status) document.Workflow {
	c.T.Helper()
	return Expect[document.Workflow](c, http.StatusOK, http.MethodPost, "/workflows/"+w.Ident, "status: "+string(status))
}
