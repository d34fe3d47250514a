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

const (
	// fileFormat is the version of the file's format that this program writes. The program reads no newer format.
	fileFormat = 1
	// renewBefore is how long before its expiry a token is renewed.
	renewBefore = 10 * time.Second
	// renewTimeout covers both the wait for the lock and the call to the provider.
	renewTimeout      = time.Minute
	lockRetryInterval = 20 * time.Millisecond
)

// File is the path of a file that holds a user's sessions, one for each planner. Only that user can read the file.
type File string

type fileContent struct {
	Format int `json:"format"`
	// Planners maps the URL of a planner to the session with that planner.
	Planners map[string]Session `json:"planners"`
}

// DefaultFile returns the file in the user's configuration folder.
func DefaultFile() (File, error) {
	dir, err := os.UserConfigDir()
	if err != nil {
		return "", err
	}
	return File(filepath.Join(dir, "execplan", "logins.json")), nil
}

// Save stores the session with a planner, in place of any earlier session.
func (f File) Save(ctx context.Context, plannerURL string, session Session) error {
	return f.update(ctx, func(sessions map[string]Session) error {
		sessions[plannerURL] = session
		return nil
	})
}

// Delete forgets the session with a planner. It is not an error if there is no such session.
func (f File) Delete(ctx context.Context, plannerURL string) error {
	return f.update(ctx, func(sessions map[string]Session) error {
		delete(sessions, plannerURL)
		return nil
	})
}

// Token returns the token for a planner, and renews it first if it is about to expire.
// The token is empty if the user has not logged in to that planner.
func (f File) Token(ctx context.Context, plannerURL string) (string, error) {
	sessions, err := f.read()
	if err != nil {
		return "", err
	}
	session := sessions[plannerURL]
	if !session.needsRenewal() {
		return session.Token, nil
	}
	return f.renewToken(ctx, plannerURL)
}

func (s Session) needsRenewal() bool {
	return s.Token != "" && time.Until(s.Expires) <= renewBefore
}

// renewToken locks the file, and then renews a session.
// A provider may accept each refresh token only once, so two commands must not both renew.
func (f File) renewToken(ctx context.Context, plannerURL string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, renewTimeout)
	defer cancel()

	var token string
	err := f.update(ctx, func(sessions map[string]Session) error {
		// Another command may have renewed the session while this command waited for the lock.
		if session := sessions[plannerURL]; session.needsRenewal() {
			renewed, err := session.renew(ctx)
			if err != nil {
				return fmt.Errorf(`your login to %s has expired (%w); run "execplan login" again`, plannerURL, err)
			}
			sessions[plannerURL] = renewed
		}
		token = sessions[plannerURL].Token
		return nil
	})
	return token, err
}

// update locks the file, lets edit change the sessions, and writes them back.
func (f File) update(ctx context.Context, edit func(sessions map[string]Session) error) error {
	path := string(f)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	lock := flock.New(path + ".lock")
	if _, err := lock.TryLockContext(ctx, lockRetryInterval); err != nil {
		return fmt.Errorf("lock %s: %w", path, err)
	}
	defer lock.Close()

	sessions, err := f.read()
	if err != nil {
		return err
	}
	if err := edit(sessions); err != nil {
		return err
	}
	return disk.WriteJSON(path, fileContent{Format: fileFormat, Planners: sessions})
}

// read returns the sessions by the URLs of their planners. A file that does not exist has no sessions.
func (f File) read() (map[string]Session, error) {
	var content fileContent
	err := disk.ReadJSON(string(f), &content)
	// The format is checked first, because a newer format may be the reason why decoding failed.
	if content.Format > fileFormat {
		return nil, fmt.Errorf("%s has format %d; upgrade execplan", f, content.Format)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s cannot be read (%w); remove it, and log in again", f, err)
	}

	if content.Planners == nil {
		return map[string]Session{}, nil
	}
	return content.Planners, nil
}
