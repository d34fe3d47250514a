package job

import (
	"time"

	"github.com/execplan/execplan/internal/execution/executable"
	"github.com/execplan/execplan/internal/model/document"
)

// Session says where an interactive job, such as a notebook, can be reached.
type Session struct {
	// Address is the host and port on which the job's agent listens.
	Address string `json:"address"`
	// Origin is the scheme, host and port that the owner's browser uses.
	Origin string `json:"origin"`
}

// Interactive reports whether the job's owner opens it in a browser.
func (j *Job) Interactive() bool { return j.Launch().Interactive }

// access returns how browsers reach the job. origins is the operator's catalogue.Notebooks.Origins.
// A caller that needs only the host's label or the entry path passes "", because those do not depend on it.
func (j *Job) access(origins string) executable.Access {
	return executable.Access{JobToken: j.Token, Origins: origins}
}

// SessionHost returns the first label of the host name under which the planner's reverse proxy serves the job to browsers.
func (j *Job) SessionHost() string { return j.access("").Host() }

// OpenSession records that an interactive job answers at address. For origins, see executable.Access.
// It does nothing if the address is empty, or if the job is not waiting to open.
func (j *Job) OpenSession(address, origins string, now time.Time) {
	if j.Step != document.StepOpening || address == "" {
		return
	}
	j.Session = Session{Address: address, Origin: j.access(origins).Origin(address)}
	j.moveTo(document.Running, document.StepRunning, now)
}

// SessionIsOpen reports whether the job's session can be opened now.
func (j *Job) SessionIsOpen() bool { return j.Session != Session{} && j.Step == document.StepRunning }

// Endpoint returns the URL that opens the job's session, or "" if the session cannot be opened now. The URL holds a secret.
func (j *Job) Endpoint() string {
	if !j.SessionIsOpen() {
		return ""
	}
	return j.Session.Origin + j.launchWith(j.access("")).EntryPath
}
