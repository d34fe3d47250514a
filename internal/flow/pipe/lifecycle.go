package pipe

import (
	"context"
	"slices"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/store"
)

// create makes a pipe and both of its containers. If it fails, it leaves neither container behind.
// The containers must be new, because destroying the pipe deletes them.
func (s *Service) create(ctx context.Context, user identity.Identity, locations [2]document.StorageSpec) (*pipeRecord, error) {
	record, err := s.newRecord(ctx, user, locations)
	if err != nil {
		return nil, err
	}
	ends, err := s.connect(ctx, record)
	if err != nil {
		return nil, err
	}

	for i, end := range ends {
		uri, err := end.client.NewFolder(ctx, end.path)
		if err != nil {
			deleteNewContainers(ctx, ends[:i])
			return nil, endFault(i, err)
		}

		stored := &record.Body.Ends[i]
		stored.URI = uri
		if stored.Endpoint == "" {
			// In this planner's VOSpace, a path may begin with "~", which stands for the user's top folder. The URI has that folder's name.
			resolved, _ := vos.Parse(uri)
			stored.Path = resolved.String()
		}
	}

	if err := store.RetryOnConflict(ctx, func() error { return s.pipes.Save(ctx, record) }); err != nil {
		deleteNewContainers(ctx, ends[:])
		return nil, err
	}
	return record, nil
}

// newRecord returns the record of a pipe that is not stored yet, with its credentials sealed.
func (s *Service) newRecord(ctx context.Context, user identity.Identity, locations [2]document.StorageSpec) (*pipeRecord, error) {
	record := s.pipes.New(user, pipe{})
	var keys [2]document.StorageKeys
	for i, location := range locations {
		record.Body.Ends[i] = flowdoc.PipeEnd{Endpoint: location.Endpoint, Path: location.Path}
		keys[i] = location.Keys
	}
	if keys == ([2]document.StorageKeys{}) {
		return record, nil
	}

	sealed, err := s.seal.Seal(ctx, s.pipes.TaskName(record.Ident), keys)
	if err != nil {
		return nil, err
	}
	record.Body.SealedKeys = sealed
	return record, nil
}

// deleteNewContainers removes the containers of a pipe that could not be created, even if ctx has ended.
// It goes backwards, because the destination may be inside the source.
func deleteNewContainers(ctx context.Context, containers []container) {
	for _, created := range slices.Backward(containers) {
		_ = created.client.Delete(context.WithoutCancel(ctx), created.path) // At worst, an empty container stays.
	}
}

// close makes a pipe refuse new chunks.
func (s *Service) close(ctx context.Context, user identity.Identity, ident string) (*pipeRecord, error) {
	if _, err := s.find(ctx, user, ident); err != nil {
		return nil, err
	}
	record, err := s.update(ctx, ident, func(body *pipe) { body.Closed = true })
	if err != nil {
		return nil, err
	}
	s.enqueueListeners(ctx, record)
	return record, nil
}

// destroy deletes a pipe and, unless keepFiles is set, its containers.
// The containers are deleted first. So after a failure the pipe still exists, and the user can destroy it again.
func (s *Service) destroy(ctx context.Context, user identity.Identity, ident string, keepFiles bool) error {
	record, err := s.find(ctx, user, ident)
	if err != nil {
		return err
	}
	if !keepFiles {
		if err := s.deleteContainers(ctx, record); err != nil {
			return err
		}
	}

	// The listeners are enqueued even after an error, because a write that seems to fail may have happened.
	err = s.pipes.Delete(ctx, user, ident)
	s.enqueueListeners(ctx, record)
	return err
}

// deleteContainers deletes both containers of a pipe, with all that is in them.
func (s *Service) deleteContainers(ctx context.Context, record *pipeRecord) error {
	ends, err := s.connect(ctx, record)
	if err != nil {
		return err
	}
	// The destination goes first, because it may be inside the source.
	for _, i := range []int{destination, source} {
		if err := ends[i].client.DeleteAll(ctx, ends[i].path); err != nil {
			return endFault(i, err)
		}
	}
	return nil
}
