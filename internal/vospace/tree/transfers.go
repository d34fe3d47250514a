package tree

import (
	"context"
	"crypto/subtle"
	"errors"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/store"
)

// Kind is what a Transfer does.
type Kind string

// The kinds of transfer.
const (
	Upload   Kind = "upload"
	Download Kind = "download"
	Move     Kind = "move"
	Copy     Kind = "copy"
	Removal  Kind = "removal"
)

// Phase is how far a Transfer has come, in the words of UWS.
type Phase string

// The phases.
const (
	Pending   Phase = "PENDING"
	Executing Phase = "EXECUTING"
	Completed Phase = "COMPLETED"
	Failed    Phase = "ERROR"
	Aborted   Phase = "ABORTED"
)

// Request asks for a transfer.
type Request struct {
	Kind Kind `json:"kind"`
	// Destination is for a move or a copy. It and Target become what they really were.
	Target      vos.Path `json:"target"`
	Destination vos.Path `json:"destination,omitempty"`
	// Protocols are those that the client asked for, and that we have.
	Protocols []string `json:"protocols,omitempty"`
	// Size and MD5 are what an upload has announced, if anything.
	Size *int64 `json:"size,omitempty"`
	MD5  string `json:"md5,omitempty"`
	// Source is the URL of an upload's bytes, if they are to be fetched.
	Source string `json:"source,omitempty"`
	// Fault, in a request, is why it cannot be served. The standard tells that through the job.
	Fault *vos.Fault `json:"fault,omitempty"`
}

// Transfer is the job of a Request.
type Transfer struct {
	Request
	ID    string `json:"id"`
	Owner string `json:"owner"`
	Quota int64  `json:"quota"`
	// Key makes its endpoint work with no other credential.
	Key string `json:"key"`

	Phase   Phase     `json:"phase"`
	Created time.Time `json:"created"`
	Started time.Time `json:"started,omitzero"`
	Ended   time.Time `json:"ended,omitzero"`

	// Node is where an upload's node is, however its containers move. Held is what it holds of the quota meanwhile.
	Node store.Key `json:"node,omitzero"`
	Held int64     `json:"held,omitempty"`
	// Parts is the blob store's name for an upload in parts.
	Parts string `json:"parts,omitempty"`
	// Clone is the top of a copy, which is in no container until Unfinished is empty.
	Clone      *Node    `json:"clone,omitempty"`
	Unfinished []branch `json:"unfinished,omitempty"`
	// First is the first child that the copy's source had. Emptying a deleted container begins with that.
	First store.Key `json:"first,omitzero"`
}

const (
	// Lifetime is for how long a transfer's endpoint works.
	Lifetime = iso8601.Day
	// transfersKept is for how long one can be read once it holds nothing.
	transfersKept = 2 * Lifetime
)

func transferKey(id string) store.Key { return store.Key{Partition: "transfer/" + id, Sort: only} }

func (x Transfer) user() User { return User{Owner: x.Owner, Quota: x.Quota} }

// Destruction returns when the transfer is forgotten, at the earliest.
func (x Transfer) Destruction() time.Time { return x.Created.Add(transfersKept) }

func (t *txn) putTransfer(x Transfer) {
	expires := x.Destruction()
	if x.Phase == Executing {
		expires = time.Time{} // its chore must find it, however long the planner was down
	}
	t.put(transferKey(x.ID), x, expires)
}

func (t *txn) end(x *Transfer, phase Phase, why error) {
	x.Phase, x.Ended = phase, t.now
	x.Fault, _ = errors.AsType[*vos.Fault](why)
	t.putTransfer(*x)
}

func noTransfer(id string) error {
	return vos.NodeNotFound.New("there is no transfer %s", fault.Quote(id))
}

func (t *txn) transfer(id string) (Transfer, error) {
	if len(id) == len(newID()) && vos.CheckName(id) == nil {
		if x, found := get[Transfer](t, transferKey(id)); found && (x.Phase == Executing || t.now.Before(x.Destruction())) {
			return x, nil
		}
	}
	return Transfer{}, noTransfer(id)
}

func (s *Space) load(ctx context.Context, id string) (x Transfer, _ error) {
	err := s.view(ctx, func(t *txn) (err error) {
		x, err = t.transfer(id)
		return err
	})
	return x, err
}

// Transfer returns one of a user's transfers. Looking at it moves it on, where there is nobody else to do that.
func (s *Space) Transfer(ctx context.Context, u User, id string) (Transfer, error) {
	x, err := s.load(ctx, id)
	switch {
	case err != nil:
		return x, err
	case x.Owner != u.Owner:
		return Transfer{}, noTransfer(id)
	case x.Phase != Executing:
		return x, nil
	case x.Kind == Upload:
		_, err = s.notice(ctx, id)
	default:
		err = s.copyOn(ctx, id, time.Now().Add(brief))
	}
	if err != nil {
		return x, err
	}
	return s.load(ctx, id)
}

// Redeem returns the transfer of an endpoint.
func (s *Space) Redeem(ctx context.Context, id, key string) (Transfer, error) {
	x, err := s.load(ctx, id)
	if err == nil && (subtle.ConstantTimeCompare([]byte(key), []byte(x.Key)) == 0 || !s.Now().Before(x.Started.Add(Lifetime))) {
		return Transfer{}, noTransfer(id)
	}
	return x, err
}

// Submit makes a transfer, and runs it at once if it is told to. A refusal to run is no error: it is in the transfer.
func (s *Space) Submit(ctx context.Context, u User, request Request, run bool) (Transfer, error) {
	x := Transfer{Request: request, ID: newID(), Owner: u.Owner, Quota: u.Quota, Key: newID(), Phase: Pending, Created: s.Now()}
	if run {
		return s.start(ctx, u, func(*txn) (Transfer, error) { return x, nil })
	}
	return x, s.update(ctx, func(t *txn) error {
		t.putTransfer(x)
		return nil
	})
}

// Run starts a transfer that is pending.
func (s *Space) Run(ctx context.Context, u User, id string) (Transfer, error) {
	if x, err := s.Transfer(ctx, u, id); err != nil || x.Phase != Pending {
		return x, err
	}
	return s.start(ctx, u, func(t *txn) (Transfer, error) { return t.transfer(id) })
}

func (s *Space) start(ctx context.Context, u User, pending func(*txn) (Transfer, error)) (x Transfer, err error) {
	if err := s.view(ctx, func(t *txn) (err error) { x, err = pending(t); return err }); err != nil {
		return x, err
	}
	_, _ = s.Stat(ctx, u, x.Target) // which notices an upload to it that has landed; the rules below tell of any fault
	parts, err := s.beginParts(ctx, x)
	if err != nil {
		return x, err
	}

	step := func(rules func(*txn) error) error {
		return s.update(ctx, func(t *txn) (err error) {
			if x, err = pending(t); err != nil || x.Phase != Pending {
				return err
			}
			x.Started, x.Parts = t.now, parts
			return rules(t)
		})
	}
	err = step(func(t *txn) error { return t.run(u, &x) })
	if refusal, refused := errors.AsType[*vos.Fault](err); refused {
		err = step(func(t *txn) error {
			if t.end(&x, Failed, refusal); parts != "" {
				t.later(chore{Kind: collecting, ID: x.ID}, t.now)
			}
			return nil
		})
	}
	if err != nil || x.Kind != Copy {
		return x, err
	}
	return s.load(ctx, x.ID)
}

func (t *txn) run(u User, x *Transfer) (err error) {
	switch {
	case x.Fault != nil:
		return x.Fault
	case x.Kind == Upload:
		return t.beginUpload(u, x)
	case x.Kind == Copy:
		return t.beginCopy(u, x)
	case x.Kind == Download:
		var at place
		if at, err = t.find(u, x.Target); err == nil {
			x.Target, err = at.path, at.node.readable()
		}
	case x.Kind == Removal, x.Destination.Name() == vos.Null:
		err = t.unlink(u, x.Target)
	default:
		x.Destination, err = t.move(u, x.Target, x.Destination)
	}
	if err == nil {
		t.end(x, Completed, nil)
	}
	return err
}

// Abort ends a transfer that has not ended, and gives back what it holds.
func (s *Space) Abort(ctx context.Context, u User, id string) error {
	if x, err := s.load(ctx, id); err != nil {
		return err
	} else if x.Owner != u.Owner {
		return noTransfer(id)
	}
	return s.giveUp(ctx, id, Aborted, nil)
}

// Fail is Abort for a transfer that the service itself could not finish. why is a vos.Fault.
func (s *Space) Fail(ctx context.Context, id string, why error) error {
	return s.giveUp(ctx, id, Failed, why)
}

func (s *Space) giveUp(ctx context.Context, id string, phase Phase, why error) error {
	return s.update(ctx, func(t *txn) error {
		x, err := t.transfer(id)
		switch {
		case err != nil, x.Phase != Pending && x.Phase != Executing:
			return err
		case x.Phase == Executing && x.Kind == Upload:
			t.dropUpload(&x)
		case x.Phase == Executing:
			t.dropCopy(&x)
		}
		t.end(&x, phase, why)
		return nil
	})
}
