package agent

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
)

// journalFile is in the agent's folder. Its name and its JSON keys must not change,
// because a job that an older agent started can be finished by a newer agent.
const journalFile = "journal.json"

// Progress says how far an agent has come.
type Progress struct {
	// Starting is set just before the user's code is started, and stays set. So it means that the code may have run.
	Starting bool `json:"starting,omitempty"`
	// Vacated says that the container has ended, and that both the container and the job's storage are removed.
	Vacated bool `json:"vacated,omitempty"`
	// Done says that nothing is left to deliver to the planner.
	Done bool `json:"done,omitempty"`
}

// journal is what an agent must remember after a crash.
type journal struct {
	Progress
	// Name is the agent's name, chosen at random. The planner uses the name to tell this agent's repeated claim from another agent's claim.
	Name string `json:"name"`
	// Report is the report to send to the planner. It has the time of the start. The outcome is added once the outputs are staged out.
	Report agentmsg.Report `json:"report"`
	// HasOutputs says that the job has storage to stage out.
	HasOutputs bool `json:"saves,omitempty"`
	// Exit is how the container ended, or why it could not start. It becomes Report.Outcome once the outputs are staged out.
	Exit *agentmsg.Outcome `json:"exit,omitempty"`
	// Warnings tell the user which files were left out of staging.
	Warnings []string `json:"warnings,omitempty"`

	path string
}

// ReadProgress reads the journal in an agent's folder. Without a journal, it returns the zero Progress.
func ReadProgress(dir string) (Progress, error) {
	stored, err := readJournal(dir)
	if err != nil {
		return Progress{}, err
	}
	return stored.Progress, nil
}

// readJournal returns an empty journal if the folder has none.
func readJournal(dir string) (*journal, error) {
	stored := &journal{path: filepath.Join(dir, journalFile)}
	err := disk.ReadJSON(stored.path, stored)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return stored, nil
}

// openJournal reads the journal. On the first Run, it chooses the agent's name and writes it down.
func openJournal(dir string) (*journal, error) {
	stored, err := readJournal(dir)
	if err != nil {
		return nil, fmt.Errorf("read the agent's journal: %w", err)
	}
	if stored.Name != "" {
		return stored, nil
	}

	stored.Name = rand.Text()
	if err := stored.save(); err != nil {
		return nil, fmt.Errorf("write the agent's journal: %w", err)
	}
	return stored, nil
}

func (j *journal) save() error {
	return disk.WriteJSON(j.path, j)
}

// hasEnded reports whether the container has ended, or the job has failed before its start.
func (j *journal) hasEnded() bool {
	return j.Exit != nil || j.Report.Outcome != nil
}

// saveJournal writes the journal, and only logs a failure. So the job goes on when the disk is full.
// The lost write matters only if the agent then crashes.
func (a *Agent) saveJournal() {
	if err := a.journal.save(); err != nil {
		a.Log.Error("the journal could not be written", "error", err)
	}
}

// warn adds a warning for the user to the outcome, unless the warning is a repeat or there are too many warnings.
func (a *Agent) warn(format string, args ...any) {
	warning := fmt.Sprintf(format, args...)
	if len(a.journal.Warnings) >= job.MaxWarnings || slices.Contains(a.journal.Warnings, warning) {
		return
	}
	a.journal.Warnings = append(a.journal.Warnings, warning)
	a.saveJournal()
}
