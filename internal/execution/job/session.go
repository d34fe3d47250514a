package job

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base32"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// Session is an interactive notebook that has answered.
type Session struct {
	// Address is where its agent listens, and Origin where its owner reaches that.
	Address string `json:"address"`
	Origin  string `json:"origin"`
}

// Interactive reports whether the job is a notebook that its owner opens.
func (j *Job) Interactive() bool { return j.Request.Notebook().Mode == document.Interactive }

// derived returns a secret that tells nothing of the job's token, nor of its ident.
func (j *Job) derived(purpose string) string {
	mac := hmac.New(sha256.New, []byte(j.Token))
	mac.Write([]byte(purpose))
	return strings.ToLower(base32.StdEncoding.EncodeToString(mac.Sum(nil)[:20]))
}

// SessionHost returns the first part of the notebook's host name, which others will see on the network.
func (j *Job) SessionHost() string { return j.derived("host") }

func (j *Job) sessionToken() string { return j.derived("jupyter") }

// OpenSession records that the notebook answers at an address. origins is the URL of the ingress, with * for the host, if there is one.
func (j *Job) OpenSession(address, origins string, now time.Time) {
	if j.Step != document.StepOpening || address == "" {
		return
	}
	if j.Session = (Session{address, "http://" + address}); origins != "" {
		j.Session.Origin = strings.Replace(origins, "*", j.SessionHost(), 1)
	}
	j.move(document.Running, document.StepRunning, now)
}

// Live reports whether the notebook can be opened.
func (j *Job) Live() bool { return j.Session != Session{} && j.Step == document.StepRunning }

// Endpoint returns the URL that opens the notebook while it is Live. It has the token in it.
func (j *Job) Endpoint() string {
	if !j.Live() {
		return ""
	}
	return j.Session.Origin + "/lab/tree" + vos.Path{notebook.FileName(j.Request.Notebook().Source)}.Escaped() + "?token=" + j.sessionToken()
}

// withNotebook adds to the orders of a notebook's agent.
func (j *Job) withNotebook(orders agentmsg.Orders, origins string) agentmsg.Orders {
	if asked := j.Request.Notebook(); asked.Source != "" {
		orders.Container = notebook.Container(orders.Container, j.sessionToken())
		orders.Notebook = &notebook.Settings{
			Name: notebook.FileName(asked.Source), Batch: !j.Interactive(), Parameters: asked.Parameters, Host: j.SessionHost(), Secure: strings.HasPrefix(origins, "https:"),
		}
	}
	return orders
}
