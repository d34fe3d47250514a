package plannerapi

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/ivoa/uws"
	"github.com/execplan/execplan/internal/model/document"
)

// stopPatience is how long a cancel waits for the job to end, so that its reply usually
// shows the end. It is below the ten seconds after which common clients give up.
const stopPatience = 8 * time.Second

func (a *API) lookup(c *call) (document.Job, error) {
	if c.remote != nil {
		return c.remote.Job(c.Context(), nil)
	}
	j, err := a.Service.Job(c.Context(), c.user, c.ident())
	if err != nil {
		return document.Job{}, err
	}
	return c.job(j), nil
}

func (a *API) readJob(c *call) error {
	p, err := c.query()
	if err != nil {
		return err
	}
	seconds, err := p.integer("WAIT", -1, 0)
	if err != nil {
		return err
	}
	patience := a.LongestWait
	if seconds >= 0 && seconds < int64(patience.Seconds()) {
		patience = time.Duration(seconds) * time.Second
	}
	phase, err := p.text("PHASE")
	if err != nil {
		return err
	}
	step, err := p.text("STEP")
	if err != nil {
		return err
	}

	j, err := a.Service.Wait(c.Context(), c.user, c.ident(), patience, func(j job.Job) bool {
		if phase == "" {
			phase = uws.Phase(j.Status)
		}
		return j.Status.Ended() || !strings.EqualFold(phase, uws.Phase(j.Status)) || step != "" && !strings.EqualFold(step, string(j.Step))
	})
	if err != nil {
		return err
	}
	return a.replyJob(c, j, asXML)
}

func (a *API) replyJob(c *call, j job.Job, otherwise format) error {
	shown, f := c.job(j), c.prefers(otherwise, asXML, asYAML, asJSON)
	if f == asXML {
		results, _, err := a.Service.Results(c.Context(), j, 0, largestResults)
		if err != nil {
			return err
		}
		shown.Results = c.showResults(results)
	}
	return c.sendJob(shown, f)
}

func (c *call) sendJob(j document.Job, f format) error {
	if f != asXML {
		return c.send(http.StatusOK, "application/", f, j)
	}
	doc, err := uws.NewJob(j)
	if err != nil {
		return err
	}
	return c.replyXML(doc)
}

// updateJob takes the protocol's "status: CANCELLED", or a form of UWS.
func (a *API) updateJob(c *call) error {
	p, body, err := c.formOrDocument()
	if err != nil {
		return err
	}
	if body == nil && len(p) > 0 {
		return a.control(c, p)
	}
	if _, err := request.ReadStatus(body, string(document.Cancelled)); err != nil {
		return err
	}
	j, err := a.cancel(c)
	if err != nil {
		return err
	}
	return a.replyJob(c, j, asYAML)
}

func (a *API) cancel(c *call) (job.Job, error) {
	if _, err := a.Service.Cancel(c.Context(), c.user, c.ident()); err != nil {
		return job.Job{}, err
	}
	return a.Service.Wait(c.Context(), c.user, c.ident(), min(stopPatience, a.LongestWait), func(j job.Job) bool {
		return j.Status.Ended() && j.Released()
	})
}

func (a *API) readLogs(c *call) error {
	p, err := c.query()
	if err != nil {
		return err
	}
	offset, err := p.integer("OFFSET", 0, 0)
	if err != nil {
		return err
	}
	j, err := a.Service.Job(c.Context(), c.user, c.ident())
	if err != nil {
		return err
	}
	if a.LargestLog > 0 {
		return a.replyWithPartOfLog(c, j, offset)
	}
	c.w.Header().Set("Content-Type", plainText)
	out := &countingWriter{Writer: c.w}
	if err := a.Service.CopyLog(c.Context(), out, j, offset, agentmsg.LargestLog); err != nil && out.written > 0 {
		panic(http.ErrAbortHandler) // too late for a problem document, and a clean end would pass for the whole log
	} else if err != nil {
		return err
	}
	return nil
}

// replyWithPartOfLog is for a home whose replies are bounded in size and time.
func (a *API) replyWithPartOfLog(c *call, j job.Job, offset int64) error {
	ctx, cancel := context.WithTimeout(c.Context(), a.LongestWait)
	defer cancel()
	var part bytes.Buffer
	err := a.Service.CopyLog(ctx, &part, j, offset, a.LargestLog)
	if err != nil && part.Len() == 0 {
		return err
	}
	if read := int64(part.Len()); err != nil || read == a.LargestLog {
		c.linkNext(fmt.Sprintf("%s%s/logs?offset=%d", c.base, jobPath(j.Ident), offset+read))
	}
	c.write(http.StatusOK, plainText, part.Bytes())
	return nil
}

type countingWriter struct {
	io.Writer
	written int
}

func (w *countingWriter) Write(p []byte) (int, error) {
	w.written += len(p)
	return w.Writer.Write(p)
}
