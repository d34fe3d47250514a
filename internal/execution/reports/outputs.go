package reports

import (
	"context"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
)

// AppendLog stores a part of a job's output that starts at offset.
func (s *Service) AppendLog(ctx context.Context, agent agentmsg.Credentials, offset int64, data []byte) error {
	stored, err := s.authenticate(ctx, agent)
	if err != nil {
		return err
	}
	if stored.Settled() {
		return fault.New(fault.WrongStatus, "the job has ended")
	}
	end := offset + int64(len(data))
	if offset < 0 || end <= offset || end > agentmsg.MaxLogBytes {
		return fault.New(fault.OverLimit, "a log has no bytes %d to %d", offset, end)
	}
	return s.blobs.AppendLog(ctx, stored.Ident, offset, data)
}

// Record stores one page of a list that an agent sends. The list holds either the job's results,
// or the files and folders that the agent is about to create in managed storage.
func (s *Service) Record(ctx context.Context, agent agentmsg.Credentials, page agentmsg.Page) error {
	stored, err := s.authenticate(ctx, agent)
	if err != nil {
		return err
	}
	if stored.Status.Ended() {
		return fault.New(fault.WrongStatus, "the job has ended")
	}
	storageCount := len(stored.Request.Resources.Storage)
	// No list can be longer than the most files that all of the job's storage resources may have.
	lastPage := storageCount * document.MaxFiles / agentmsg.PageLength
	if page.Number < 0 || page.Number > lastPage || page.Storage < 0 || page.Storage >= storageCount {
		return fault.New(fault.OverLimit, "the job has no page %d for its storage %d", page.Number, page.Storage)
	}
	return s.blobs.PutPage(ctx, stored.Ident, page)
}
