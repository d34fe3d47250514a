package tree

import (
	"context"
	"crypto/subtle"

	"github.com/execplan/execplan/internal/ivoa/vos"
)

// LoadTransfer returns any user's transfer, as it is stored.
func (s *Space) LoadTransfer(ctx context.Context, id string) (Transfer, error) {
	return s.viewTransfer(ctx, storedTransfer(id))
}

// transferLoader gives a transaction the transfer to work on: either a stored transfer, or a new one that is not stored yet.
type transferLoader func(*txn) (Transfer, error)

func storedTransfer(id string) transferLoader {
	return func(t *txn) (Transfer, error) { return t.transfer(id) }
}

func (s *Space) viewTransfer(ctx context.Context, load transferLoader) (Transfer, error) {
	var transfer Transfer
	err := s.view(ctx, func(t *txn) (err error) {
		transfer, err = load(t)
		return err
	})
	if err != nil {
		return Transfer{}, err
	}
	return transfer, nil
}

// loadOwned is like LoadTransfer, but it reports another user's transfer as not found.
func (s *Space) loadOwned(ctx context.Context, user User, id string) (Transfer, error) {
	transfer, err := s.LoadTransfer(ctx, id)
	if err != nil {
		return Transfer{}, err
	}
	if transfer.Owner != user.Owner {
		return Transfer{}, transferNotFound(id)
	}
	return transfer, nil
}

// Transfer returns one of a user's transfers. It first advances a running transfer, so that a client that polls
// need not wait for the sweep.
func (s *Space) Transfer(ctx context.Context, user User, id string) (Transfer, error) {
	transfer, err := s.loadOwned(ctx, user, id)
	if err != nil {
		return Transfer{}, err
	}
	if transfer.Phase != Executing {
		return transfer, nil
	}

	if transfer.Kind == Upload {
		_, err = s.pollBucket(ctx, id)
	} else {
		err = s.continueCopy(ctx, id, inlineTimeLimit)
	}
	if err != nil {
		return Transfer{}, err
	}
	return s.LoadTransfer(ctx, id)
}

// TransferByKey returns the transfer that an endpoint's URL names. If the key is wrong or the endpoint has expired,
// it reports the transfer as not found.
func (s *Space) TransferByKey(ctx context.Context, id, key string) (Transfer, error) {
	transfer, err := s.LoadTransfer(ctx, id)
	if err != nil {
		return Transfer{}, err
	}
	keyMatches := subtle.ConstantTimeCompare([]byte(key), []byte(transfer.Key)) == 1
	if !keyMatches || transfer.expiredAt(s.Now()) {
		return Transfer{}, transferNotFound(id)
	}
	return transfer, nil
}

// Submit makes a transfer, and starts it if run is true.
// A refusal to start is not returned as an error. It is in the transfer's Fault.
func (s *Space) Submit(ctx context.Context, user User, request Request, run bool) (Transfer, error) {
	transfer := Transfer{
		Request: request,
		ID:      newID(),
		Owner:   user.Owner,
		Quota:   user.Quota,
		Key:     newID(),
		Phase:   Pending,
		Created: s.Now(),
	}
	if run {
		// The write that starts the transfer is also the first to store it.
		return s.start(ctx, user, func(*txn) (Transfer, error) { return transfer, nil })
	}

	err := s.update(ctx, func(t *txn) error {
		t.putTransfer(transfer)
		return nil
	})
	return transfer, err
}

// Run starts one of a user's transfers if it is pending, and returns it.
func (s *Space) Run(ctx context.Context, user User, id string) (Transfer, error) {
	transfer, err := s.Transfer(ctx, user, id)
	if err != nil {
		return Transfer{}, err
	}
	if transfer.Phase != Pending {
		return transfer, nil
	}
	return s.start(ctx, user, storedTransfer(id))
}

// start starts a pending transfer. A transfer that is refused is stored as failed.
func (s *Space) start(ctx context.Context, user User, load transferLoader) (Transfer, error) {
	transfer, err := s.viewTransfer(ctx, load)
	if err != nil {
		return Transfer{}, err
	}

	// Stat completes an earlier upload to the target whose bytes have reached the bucket.
	// If something is wrong with the target, the write below reports it.
	_, _ = s.Stat(ctx, user, transfer.Target)

	multipartID, err := s.beginParts(ctx, transfer)
	if err != nil {
		return Transfer{}, err
	}

	transfer, err = s.leavePending(ctx, load, multipartID, func(t *txn, transfer *Transfer) error {
		return t.beginTransfer(user, transfer)
	})
	if isRefusal(err) {
		refusal := err
		transfer, err = s.leavePending(ctx, load, multipartID, func(t *txn, transfer *Transfer) error {
			t.refuseTransfer(transfer, refusal)
			return nil
		})
	}
	if err != nil {
		return Transfer{}, err
	}

	if transfer.Kind == Copy {
		return s.LoadTransfer(ctx, transfer.ID) // The copy's task has just run for a short time, and may have finished the copy.
	}
	return transfer, nil
}

// leavePending marks a transfer as started and applies change to it, in one write. It returns the transfer.
// multipartID is the result of beginParts, which is empty unless the transfer is an upload in parts.
// leavePending changes nothing if another call has started or aborted the transfer first.
func (s *Space) leavePending(
	ctx context.Context, load transferLoader, multipartID string, change func(*txn, *Transfer) error,
) (Transfer, error) {
	var transfer Transfer
	err := s.update(ctx, func(t *txn) (err error) {
		transfer, err = load(t)
		if err != nil {
			return err
		}
		if transfer.Phase != Pending {
			return nil
		}
		transfer.Started = t.now
		transfer.MultipartID = multipartID
		return change(t, &transfer)
	})
	return transfer, err
}

// refuseTransfer fails a transfer that could not begin. If start has already opened an upload in parts at the bucket,
// refuseTransfer adds a task that drops that upload.
func (t *txn) refuseTransfer(transfer *Transfer, refusal error) {
	t.endTransfer(transfer, Failed, refusal)
	if transfer.MultipartID != "" {
		t.addTask(task{Kind: removeBlobTask, ID: transfer.ID}, t.now)
	}
}

// beginTransfer begins an upload or a copy. It carries out a transfer of any other kind in full.
func (t *txn) beginTransfer(user User, transfer *Transfer) error {
	if transfer.Fault != nil {
		return transfer.Fault
	}

	var err error
	switch {
	case transfer.Kind == Upload:
		return t.beginUpload(user, transfer)
	case transfer.Kind == Copy:
		return t.beginCopy(user, transfer)
	case transfer.Kind == Download:
		transfer.Target, err = t.resolveDownload(user, transfer.Target)
	case transfer.Kind == Removal, transfer.Destination.Name() == vos.Null: // A move to the name vos.Null is a deletion.
		err = t.unlink(user, transfer.Target)
	default: // It is a move.
		transfer.Destination, err = t.move(user, transfer.Target, transfer.Destination)
	}
	if err != nil {
		return err
	}
	t.endTransfer(transfer, Completed, nil)
	return nil
}

// resolveDownload checks that a node has bytes to download, and returns its resolved path.
func (t *txn) resolveDownload(user User, path vos.Path) (vos.Path, error) {
	loc, err := t.find(user, path)
	if err != nil {
		return nil, err
	}
	if err := loc.node.checkReadable(); err != nil {
		return nil, err
	}
	return loc.path, nil
}

// Abort ends one of a user's transfers, and undoes the transfer's work. It does nothing if the transfer has ended.
func (s *Space) Abort(ctx context.Context, user User, id string) error {
	if _, err := s.loadOwned(ctx, user, id); err != nil {
		return err
	}
	return s.stop(ctx, id, Aborted, nil)
}

// Fail is like Abort, for a transfer that the service itself cannot finish. reason must be a vos.Fault.
func (s *Space) Fail(ctx context.Context, id string, reason error) error {
	return s.stop(ctx, id, Failed, reason)
}

func (s *Space) stop(ctx context.Context, id string, phase Phase, reason error) error {
	return s.update(ctx, func(t *txn) error {
		transfer, err := t.transfer(id)
		if err != nil {
			return err
		}

		switch {
		case transfer.Phase == Pending:
			// There is nothing to undo.
		case transfer.Phase != Executing:
			return nil
		case transfer.Kind == Upload:
			t.undoUpload(&transfer)
		default:
			t.undoCopy(&transfer)
		}
		t.endTransfer(&transfer, phase, reason)
		return nil
	})
}
