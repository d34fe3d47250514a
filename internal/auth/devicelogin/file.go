package devicelogin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/execplan/execplan/internal/base/disk"
)

// File is the path of a file that holds a Session for each planner's URL. Only its owner can read it.
type File string

// DefaultFile returns the user's.
func DefaultFile() (File, error) {
	dir, err := os.UserConfigDir()
	return File(filepath.Join(dir, "execplan", "logins.json")), err
}

const fileFormat = 1

type content struct {
	Format   int                `json:"format"`
	Planners map[string]Session `json:"planners"`
}

func (f File) read() (map[string]Session, error) {
	var c content
	switch err := disk.ReadJSON(string(f), &c); {
	case c.Format > fileFormat:
		return nil, fmt.Errorf("%s has format %d; upgrade execplan", f, c.Format)
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s cannot be read (%w); remove it, and log in again", f, err)
	case c.Planners == nil:
		return map[string]Session{}, nil
	}
	return c.Planners, nil
}

// Change edits the sessions under a lock. A provider may take each refresh token only once, so two commands must not both renew.
func (f File) Change(ctx context.Context, edit func(map[string]Session) error) error {
	if err := os.MkdirAll(filepath.Dir(string(f)), 0o700); err != nil {
		return err
	}
	lock := flock.New(string(f) + ".lock")
	if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); err != nil {
		return err
	}
	defer func() { _ = lock.Close() }()
	sessions, err := f.read()
	if err == nil {
		err = edit(sessions)
	}
	if err != nil {
		return err
	}
	return disk.WriteJSON(string(f), content{fileFormat, sessions})
}

// Token returns the token for a planner, renewed if it is about to expire. It is empty if the user has not logged in there.
func (f File) Token(ctx context.Context, planner string) (string, error) {
	lasts := func(s Session) bool { return s.Token == "" || time.Until(s.Expires) > 10*time.Second }
	sessions, err := f.read()
	s := sessions[planner]
	if err != nil || lasts(s) {
		return s.Token, err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	err = f.Change(ctx, func(sessions map[string]Session) (err error) {
		if s = sessions[planner]; lasts(s) {
			return nil
		}
		if s, err = s.renewed(ctx); err != nil {
			return fmt.Errorf(`your login to %s has expired (%w); run "execplan login" again`, planner, err)
		}
		sessions[planner] = s
		return nil
	})
	return s.Token, err
}
