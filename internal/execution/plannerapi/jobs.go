package plannerapi

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
)

// getJob sends a job. With the parameter WAIT, it first waits for the job to change.
func (a *API) getJob(c *httpapi.Call) error {
	options, err := readWaitOptions(c, a.Server.MaxWait)
	if err != nil {
		return err
	}

	format := c.Prefers(httpapi.XML, httpapi.YAML, httpapi.JSON)
	return a.findAndDo(c, func(found target) error {
		doc, err := found.waitForJob(options, format)
		if err != nil {
			return err
		}
		return replyWithJob(c, doc, format)
	})
}

// waitOptions say how long a call waits for a job, and for what.
type waitOptions struct {
	timeout time.Duration
	// phase is the UWS phase that the caller last saw. If it is empty, isOver sets it to the job's phase at the first read.
	phase string
	// step is the document.Step that the caller last saw, which is finer than the phase.
	// If it is empty, a change of step does not end the wait.
	step string
}

func readWaitOptions(c *httpapi.Call, maxWait time.Duration) (waitOptions, error) {
	query, err := c.Query()
	if err != nil {
		return waitOptions{}, err
	}
	// In UWS, WAIT=-1 asks to wait for as long as the server allows.
	seconds, err := query.Int("WAIT", -1, 0)
	if err != nil {
		return waitOptions{}, err
	}
	phase, err := query.Text("PHASE")
	if err != nil {
		return waitOptions{}, err
	}
	step, err := query.Text("STEP")
	if err != nil {
		return waitOptions{}, err
	}

	options := waitOptions{timeout: maxWait, phase: phase, step: step}
	if seconds >= 0 && seconds < int64(maxWait.Seconds()) {
		options.timeout = time.Duration(seconds) * time.Second
	}
	return options, nil
}

// isOver reports whether the wait is over, because the job has ended or has left the phase or step that the caller last saw.
func (o *waitOptions) isOver(current job.Job) bool {
	phase := string(phaseByStatus[current.Status])
	if o.phase == "" {
		o.phase = phase
	}
	phaseChanged := !strings.EqualFold(o.phase, phase)
	stepChanged := o.step != "" && !strings.EqualFold(o.step, string(current.Step))
	return current.Status.Ended() || phaseChanged || stepChanged
}

// postJob takes either the Execution Planner's document "status: CANCELLED", or a form of UWS.
func (a *API) postJob(c *httpapi.Call) error {
	form, body, err := c.FormOrDocument()
	if err != nil {
		return err
	}
	if body == nil && len(form) > 0 {
		return a.uwsBinding().PostJob(c)
	}
	if _, err := request.ReadStatus(body, string(document.Cancelled)); err != nil {
		return err
	}

	format := c.Prefers(httpapi.YAML, httpapi.XML, httpapi.JSON)
	return a.findAndDo(c, func(found target) error {
		doc, err := found.cancel(format)
		if err != nil {
			return err
		}
		return replyWithJob(c, doc, format)
	})
}

func replyWithJob(c *httpapi.Call, doc document.Job, format httpapi.Format) error {
	if format != httpapi.XML {
		return c.ReplyAs(format, http.StatusOK, doc)
	}
	described, err := fullUWSJob(doc)
	if err != nil {
		return err
	}
	return c.ReplyXML(described.Document())
}

// redirectBrowser sends a browser that has opened a job's URL to the job's page in the portal, where the user can sign in.
func redirectBrowser(c *httpapi.Call) (answered bool) {
	header := c.Request.Header
	prefersHTML := c.Prefers(httpapi.XML, httpapi.YAML, httpapi.JSON, httpapi.HTML) == httpapi.HTML
	// Clients of UWS in Java also ask for HTML first, because Java's default Accept header does.
	// That header lists image/gif, which a browser's does not.
	isJava := strings.Contains(header.Get("Accept"), "image/gif")
	if !prefersHTML || isJava || header.Get("Authorization") != "" {
		return false
	}

	c.Writer.Header().Set("Vary", "Accept")
	c.Writer.Header().Set("Location", c.BaseURL+httpapi.PortalRoot+jobPath(url.PathEscape(c.Ident())))
	c.Writer.WriteHeader(http.StatusSeeOther)
	return true
}
