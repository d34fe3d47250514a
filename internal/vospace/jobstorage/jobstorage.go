// Package jobstorage is the planner's side of a job's storage. It inspects the locations before a job is offered,
// reserves room in the owner's VOSpace from acceptance until the job ends, and deletes managed storage afterwards.
// Managed storage is storage that is made for one job, and has a limited lifetime.
// The package does not move the data: the agent does.
package jobstorage

import (
	"context"
	"errors"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// Service implements booking.Storage, jobstore.Reservations and reconcile.Storage.
type Service struct {
	Space *tree.Space
	// Open opens a location outside the planner. A listing of that location calls skipped for each entry that it
	// leaves out. Only Survey and Delete need Open.
	Open func(storage document.Storage, skipped func(name, why string)) (transfer.Source, error)
}

// Used returns how many bytes of a user's VOSpace quota are taken or reserved.
func (s Service) Used(ctx context.Context, owner string) (int64, error) {
	return s.Space.Used(ctx, owner)
}

// Rebook returns the changes that adjust the owner's VOSpace usage when a job's record changes from old to next.
// For a new job, old is the zero Job, and the changes also make the folders that the planner has chosen for the job's storage.
//
// It reads from database and not from Space.Store, because database may hold writes that are not committed yet.
func (s Service) Rebook(ctx context.Context, database store.Store, old, next job.Job) ([]store.Change, error) {
	var folders []vos.Path
	if old.Ident == "" {
		var err error
		folders, err = foldersToMake(next)
		if err != nil {
			return nil, err
		}
	}

	space := &tree.Space{Store: database, Clock: s.Space.Clock}
	owner := tree.User{Owner: next.Owner, Quota: next.VOSpaceQuotaBytes}
	changes, err := space.Reserve(ctx, owner, next.ReservedVOSpaceBytes-old.ReservedVOSpaceBytes, folders)
	if err != nil {
		return nil, explainRefusal(err)
	}
	return changes, nil
}

// foldersToMake returns the paths that the planner has chosen in the VOSpace, for storage whose request names no path.
func foldersToMake(newJob job.Job) ([]vos.Path, error) {
	var folders []vos.Path
	for i, mount := range newJob.Mounts() {
		requested := newJob.Request.Resources.Storage[i]
		if !requested.InLocalVOSpace() || !requested.PlannerChoosesLocation() {
			continue
		}
		path, err := vos.Parse(mount.Spec.Path)
		if err != nil {
			return nil, err
		}
		folders = append(folders, path)
	}
	return folders, nil
}

// explainRefusal turns a VOSpace fault into an error of the planner's API. It returns any other error as it is.
func explainRefusal(err error) error {
	refusal, isRefusal := errors.AsType[*vos.Fault](err)
	if !isRefusal {
		return err
	}
	if refusal.Name == vos.QuotaExceeded {
		return fault.New(fault.OverQuota, "your VOSpace has no room for the job's storage: %s", refusal.Detail)
	}
	return fault.New(fault.WrongStatus, "the job's storage cannot be made in your VOSpace: %s", refusal.Detail)
}

// openLocation opens a location, whether it is in the planner's own VOSpace or elsewhere.
func (s Service) openLocation(owner string, storage document.Storage, skipped func(name, why string)) (transfer.Lister, error) {
	if !storage.InLocalVOSpace() {
		return s.Open(storage, skipped)
	}
	path, err := vos.Parse(storage.Spec.Path)
	if err != nil {
		return nil, err
	}
	own := ownTree{space: s.Space, user: tree.User{Owner: owner}}
	return vosclient.Branch{Tree: own, Path: path, Skipped: skipped}, nil
}
