package job

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Mounts returns the job's storage as it was offered. The mounts have no credentials.
func (j *Job) Mounts() []agentmsg.Mount {
	var mounts []agentmsg.Mount
	offered := j.Fill(j.Request.Sections).Resources
	for i, storage := range offered.Storage {
		storage.Spec.Path = storage.ResolvePath(identity.Area(j.Owner))
		mounts = append(mounts, agentmsg.Mount{
			Storage:     storage,
			Volumes:     offered.VolumesOf(storage.Name),
			OutputBytes: offer.Bytes(j.Storage[i].OutputGiB),
			Limited:     j.Request.Resources.Storage[i].HasSizeLimit(),
		})
	}
	return mounts
}

// Saved returns the summary of the outputs that the job's agent has stored. It is empty until the agent reports the end.
func (j *Job) Saved() agentmsg.Saved {
	if j.Outcome == nil {
		return agentmsg.Saved{}
	}
	return j.Outcome.Saved
}

// ExistingResults returns the given results, without those whose storage has been deleted.
func (j *Job) ExistingResults(results []document.Result) []document.Result {
	return slices.DeleteFunc(slices.Clone(results), j.isDeleted)
}

func (j *Job) isDeleted(result document.Result) bool {
	return slices.ContainsFunc(j.Deletions, func(deletion Deletion) bool {
		return deletion.State == document.DeletionDone && strings.HasPrefix(result.ID, deletion.Storage+"/")
	})
}

// Deletion tracks one managed storage resource, which the planner must delete at the end of its lifetime.
type Deletion struct {
	document.Deletion
	// Folders is how many folders at the end of the storage's path were created for the job.
	// For the path /a/b/c, 2 means that b and c were created, and that a was there before.
	Folders int `json:"folders,omitempty"`
	// Failures counts the attempts that failed and made no progress.
	Failures int `json:"failures,omitempty"`
	// Next is the earliest time for the next attempt.
	Next time.Time `json:"next,omitzero"`
}

const (
	// deletionLease is how long other attempts wait after one begins. It is safely longer than an attempt takes.
	deletionLease = 2 * time.Minute
	// maxDeletionFailures, with deletionBackoff, gives a storage service about three days to come back.
	maxDeletionFailures = 20
)

var deletionBackoff = retry.Backoff{First: 10 * time.Second, Longest: 8 * time.Hour}

// reserveStorage is part of accepting an offer. It reserves space in the owner's VOSpace,
// and adds a deletion for each folder there whose location the planner chooses.
func (j *Job) reserveStorage() {
	j.ReservedVOSpaceBytes = j.ReservedBytes(j.Request.Resources.Storage)

	// Where the planner chooses the location, two folders are created: one for the job, and one inside it for the storage.
	const foldersCreated = 2
	for _, storage := range j.Request.Resources.Storage {
		if storage.Type == document.PersistentStorage && storage.PlannerChoosesLocation() {
			j.addDeletion(storage.Name, foldersCreated)
		}
	}
}

// addDeletion records that managed storage is about to be created. For folders, see Deletion.Folders.
func (j *Job) addDeletion(storageName string, folders int) {
	j.Deletions = slices.Clone(j.Deletions)

	i := slices.IndexFunc(j.Deletions, func(deletion Deletion) bool { return deletion.Storage == storageName })
	if i >= 0 {
		j.Deletions[i].Folders = max(j.Deletions[i].Folders, folders)
		return
	}
	j.Deletions = append(j.Deletions, Deletion{
		Deletion: document.Deletion{Storage: storageName, State: document.DeletionPending},
		Folders:  folders,
	})
}

// storageLifetime returns how long the named storage resource is kept after the job ends.
func (j *Job) storageLifetime(name string) time.Duration {
	i := slices.IndexFunc(j.Request.Resources.Storage, func(storage document.Storage) bool { return storage.Name == name })
	return j.Storage[i].Lifetime.Std()
}

// nextAttempt returns when a deletion should next be tried, or zero if it is done or was given up.
// Destroying a job also frees its storage, as UWS requires. UWS, the Universal Worker Service, is the IVOA's standard for jobs.
func (j *Job) nextAttempt(deletion Deletion) time.Time {
	if deletion.State != document.DeletionPending {
		return time.Time{}
	}
	return cmp.Or(deletion.Next, iso8601.Earliest(deletion.Due, j.Destruction))
}

// nextDeletion returns when the first of the deletions should be tried, or zero if none is pending.
func (j *Job) nextDeletion() time.Time {
	var next time.Time
	for _, deletion := range j.Deletions {
		next = iso8601.Earliest(next, j.nextAttempt(deletion))
	}
	return next
}

// expireStorage is for a job that has ended. It releases the reserved space, starts the lifetime of each managed
// storage resource, and returns the indexes of the deletions to try now. Once no deletion is pending, it erases the storage's keys.
func (j *Job) expireStorage(now time.Time) []int {
	j.ReservedVOSpaceBytes = 0
	j.Deletions = slices.Clone(j.Deletions)

	var indexes []int
	for i := range j.Deletions {
		deletion := &j.Deletions[i]
		if deletion.Due.IsZero() {
			deletion.Due = now.Add(j.storageLifetime(deletion.Storage))
		}

		// Nothing is deleted while the task is live, because its agent could still be writing.
		next := j.nextAttempt(*deletion)
		if j.Task.Live || next.IsZero() || now.Before(next) {
			continue
		}
		deletion.Next = now.Add(deletionLease)
		indexes = append(indexes, i)
	}

	if j.nextDeletion().IsZero() {
		j.Sealed.Storage = nil
	}
	return indexes
}

// EndDeletion records the result of an attempt at the deletion with this index.
// An attempt that failed after making progress does not count as a failure, and the next attempt follows at once.
func (j *Job) EndDeletion(index int, failure error, progressed bool, now time.Time) {
	j.Deletions = slices.Clone(j.Deletions)
	deletion := &j.Deletions[index]
	if deletion.State != document.DeletionPending {
		return
	}

	if failure == nil {
		deletion.State = document.DeletionDone
		deletion.Error = ""
		deletion.Next = time.Time{}
		return
	}
	if progressed {
		deletion.Next = now
		return
	}

	deletion.Failures++
	deletion.Error = fault.Truncate(failure.Error(), maxNoteLength)
	deletion.Next = now.Add(deletionBackoff.After(deletion.Failures))
	if deletion.Failures == maxDeletionFailures {
		deletion.State = document.DeletionFailed
	}
}
