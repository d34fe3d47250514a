package job

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Mounts returns the job's storage as it was offered, with no keys.
func (j *Job) Mounts() (mounts []agentmsg.Mount) {
	offered := j.Fill(j.Request.Sections).Resources
	for i, s := range offered.Storage {
		s.Spec.Path = s.PathFor(identity.Area(j.Owner))
		mounts = append(mounts, agentmsg.Mount{Storage: s, Volumes: offered.VolumesOf(s.Name), Room: offer.Bytes(j.Storage[i].Room), Limited: j.Request.Resources.Storage[i].Sized()})
	}
	return mounts
}

// Saved returns what the job's agent has reported to be stored.
func (j *Job) Saved() agentmsg.Saved { return cmp.Or(j.Outcome, &agentmsg.Outcome{}).Saved }

// Deletion is managed storage that exists, and that the planner must delete.
type Deletion struct {
	document.Deletion
	// Folders counts the last names of its path that were made for the job.
	Folders int `json:"folders,omitempty"`
	// Failures counts the tries that came to nothing. Before Next, no other begins.
	Failures int       `json:"failures,omitempty"`
	Next     time.Time `json:"next,omitzero"`
}

const (
	// deletionLease is safely longer than one try.
	deletionLease = 2 * time.Minute
	// maxDeletionFailures gives a service some three days to come back.
	maxDeletionFailures = 20
)

// willDelete records that managed storage is about to be made, with so many of the folders that lead to it.
func (j *Job) willDelete(storage string, folders int) {
	j.Deletions = slices.Clone(j.Deletions)
	if i := slices.IndexFunc(j.Deletions, func(d Deletion) bool { return d.Storage == storage }); i >= 0 {
		j.Deletions[i].Folders = max(j.Deletions[i].Folders, folders)
	} else {
		j.Deletions = append(j.Deletions, Deletion{Deletion: document.Deletion{Storage: storage, State: document.DeletionPending}, Folders: folders})
	}
}

// allocate is the part of accepting that concerns storage.
func (j *Job) allocate() {
	j.Reserved = j.Reservation(j.Request.Resources.Storage)
	for _, s := range j.Request.Resources.Storage {
		if s.Type == document.PersistentStorage && s.Placeless() {
			j.willDelete(s.Name, 2) // its own folder, and the job's
		}
	}
}

func (j *Job) storageIndex(name string) int {
	return slices.IndexFunc(j.Request.Resources.Storage, func(s document.Storage) bool { return s.Name == name })
}

// Existing returns those of some results whose storage has not been deleted.
func (j *Job) Existing(results []document.Result) []document.Result {
	return slices.DeleteFunc(slices.Clone(results), func(r document.Result) bool {
		return slices.ContainsFunc(j.Deletions, func(d Deletion) bool {
			return d.State == document.DeletionDone && strings.HasPrefix(r.ID, d.Storage+"/")
		})
	})
}

// nextTry returns when a deletion is next due. Destroying a job frees its storage, as UWS says.
func (j *Job) nextTry(d Deletion) time.Time {
	if d.State != document.DeletionPending {
		return time.Time{}
	}
	return cmp.Or(d.Next, iso8601.Sooner(d.Due, j.Destruction))
}

// nextDeletion returns when the first deletion is due, or zero if none is pending.
func (j *Job) nextDeletion() (next time.Time) {
	for _, d := range j.Deletions {
		next = iso8601.Sooner(next, j.nextTry(d))
	}
	return next
}

// expire starts the lifetimes of an ended job's storage, and returns the indexes of the deletions to try now.
// It tries none while the task lives, because its agent could still be writing.
func (j *Job) expire(now time.Time) (due []int) {
	j.Reserved, j.Deletions = 0, slices.Clone(j.Deletions)
	for i := range j.Deletions {
		d := &j.Deletions[i]
		d.Due = cmp.Or(d.Due, now.Add(j.Storage[j.storageIndex(d.Storage)].Lifetime.Std()))
		if next := j.nextTry(*d); !j.Task.Live && !next.IsZero() && !now.Before(next) {
			d.Next, due = now.Add(deletionLease), append(due, i)
		}
	}
	if j.nextDeletion().IsZero() {
		j.Sealed.Storage = nil
	}
	return due
}

// EndDeletion records a try. One that failed after it had got somewhere goes on at once.
func (j *Job) EndDeletion(i int, failure error, progressed bool, now time.Time) {
	j.Deletions = slices.Clone(j.Deletions)
	switch d := &j.Deletions[i]; {
	case d.State != document.DeletionPending:
	case failure == nil:
		d.State, d.Error, d.Next = document.DeletionDone, "", time.Time{}
	case progressed:
		d.Next = now
	default:
		d.Failures, d.Error = d.Failures+1, fault.Clip(failure.Error(), maxNote)
		if d.Next = now.Add(min(5*time.Second<<d.Failures, 8*time.Hour)); d.Failures == maxDeletionFailures {
			d.State = document.DeletionFailed
		}
	}
}
