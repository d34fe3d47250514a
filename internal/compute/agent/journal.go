package agent

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/execution/agentmsg"
)

// Progress is how far the agent in a folder has come.
type Progress struct {
	// Starting is written just before the user's code is started.
	Starting bool `json:"starting,omitempty"`
	// Vacated says that the container has ended, and is removed with its storage.
	Vacated bool `json:"vacated,omitempty"`
	// Done says that nothing is left to deliver.
	Done bool `json:"done,omitempty"`
}

// journal is what an agent must remember through a crash.
type journal struct {
	Progress
	Name   string          `json:"name"`
	Report agentmsg.Report `json:"report"`
	// Saves says that the job has outputs. Exit is how its container ended, until they are staged out.
	Saves    bool              `json:"saves,omitempty"`
	Exit     *agentmsg.Outcome `json:"exit,omitempty"`
	Warnings []string          `json:"warnings,omitempty"`

	path string
}

// ReadProgress reads the journal in an agent's folder.
func ReadProgress(dir string) (Progress, error) {
	j, err := readJournal(dir)
	return j.Progress, err
}

func readJournal(dir string) (*journal, error) {
	j := &journal{path: filepath.Join(dir, "journal.json")}
	if err := disk.ReadJSON(j.path, j); !errors.Is(err, fs.ErrNotExist) {
		return j, err
	}
	return j, nil
}

func openJournal(dir string) (*journal, error) {
	j, err := readJournal(dir)
	if err != nil || j.Name != "" {
		return j, err
	}
	return j, j.update(func(j *journal) { j.Name = rand.Text() })
}

func (j *journal) update(change func(*journal)) error {
	change(j)
	return disk.WriteJSON(j.path, j)
}
