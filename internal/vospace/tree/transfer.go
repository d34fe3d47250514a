package tree

import (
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

// Phase is how far a Transfer has come. The values are those of UWS, the IVOA's protocol for work that a client starts and polls.
type Phase string

// The phases of a transfer. Only uploads and copies are ever Executing: the other kinds end in the write that starts them.
const (
	Pending   Phase = "PENDING"
	Executing Phase = "EXECUTING"
	Completed Phase = "COMPLETED"
	Failed    Phase = "ERROR"
	Aborted   Phase = "ABORTED"
)

const (
	// EndpointLifetime is how long a transfer's endpoint works after the transfer has started.
	// The endpoint is the URL to which a client sends an upload's bytes, or from which it gets a download's bytes.
	EndpointLifetime = iso8601.Day
	// transferRetention is how long after its creation a transfer can be read. An Executing transfer is kept longer.
	transferRetention = 2 * EndpointLifetime
)

// Request asks for a transfer.
type Request struct {
	Kind Kind `json:"kind"`
	// Target is the node to transfer, and Destination is where a move or a copy puts it.
	// When the transfer starts, one of them is replaced by the path at which the node really is: the Target of an upload
	// or a download, and the Destination of a move or a copy.
	Target      vos.Path `json:"target"`
	Destination vos.Path `json:"destination,omitempty"`
	// Protocols lists the protocols that the client asked for and that the service supports.
	// Each is a URI that names a way to move the bytes, such as vos.HTTPGet.
	Protocols []string `json:"protocols,omitempty"`
	// Size and MD5 are what the client has announced about an upload. Both are optional.
	Size *int64 `json:"size,omitempty"`
	MD5  string `json:"md5,omitempty"`
	// Source is the URL of an upload's bytes, if the planner is to fetch them.
	Source string `json:"source,omitempty"`
	// Fault is why the transfer has failed. A request that cannot be served has a Fault from the start, because the
	// standard reports such a refusal through the transfer's job.
	Fault *vos.Fault `json:"fault,omitempty"`
}

// Transfer is the UWS job that carries out a Request.
type Transfer struct {
	Request
	ID    string `json:"id"`
	Owner string `json:"owner"`
	// Quota is the owner's quota when the transfer was made.
	Quota int64 `json:"quota"`
	// Key is the secret in the URL of the transfer's endpoint. A call that has the key needs no other credential.
	Key string `json:"key"`

	Phase   Phase     `json:"phase"`
	Created time.Time `json:"created"`
	Started time.Time `json:"started,omitzero"`
	Ended   time.Time `json:"ended,omitzero"`

	// NodeKey is the key of an upload's node, so its Sort is the node's name.
	// Unlike a path, the key stays the same when a container above the node moves.
	NodeKey store.Key `json:"node,omitzero"`
	// ReservedBytes is how much of the quota a running upload has reserved.
	ReservedBytes int64 `json:"held,omitempty"`
	// MultipartID is the bucket's ID for an upload in parts.
	MultipartID string `json:"parts,omitempty"`

	// CopyRoot is the top node of a running copy. It is put into the tree once PendingContainers is empty.
	CopyRoot          *Node              `json:"clone,omitempty"`
	PendingContainers []pendingContainer `json:"unfinished,omitempty"`
	// FirstChild is the key of the first child that a copy's source had when the copy began; see sourceWasDeleted.
	FirstChild store.Key `json:"first,omitzero"`
}

// Destruction returns when the transfer is forgotten, unless it is still Executing then. The name is UWS's.
func (tr Transfer) Destruction() time.Time {
	return tr.Created.Add(transferRetention)
}

// expiry returns when the transfer's endpoint stops working.
func (tr Transfer) expiry() time.Time {
	return tr.Started.Add(EndpointLifetime)
}

func (tr Transfer) expiredAt(now time.Time) bool {
	return !now.Before(tr.expiry())
}

func (tr Transfer) user() User {
	return User{Owner: tr.Owner, Quota: tr.Quota}
}

func transferKey(id string) store.Key {
	return store.Key{Partition: TransferPrefix + id, Sort: soleSortKey}
}

func transferNotFound(id string) error {
	return vos.NodeNotFound.New("there is no transfer %s", fault.Quote(id))
}

// transfer reads a transfer. Its only error is transferNotFound, since a failure of the store is kept in t.err.
func (t *txn) transfer(id string) (Transfer, error) {
	// The ID may come from a URL, and must not reach the store unless it can be part of a key.
	if len(id) != idLength || vos.CheckName(id) != nil {
		return Transfer{}, transferNotFound(id)
	}
	transfer, found := get[Transfer](t, transferKey(id))
	if !found {
		return Transfer{}, transferNotFound(id)
	}

	// The store may keep an item for days after it has expired.
	if transfer.Phase != Executing && !t.now.Before(transfer.Destruction()) {
		return Transfer{}, transferNotFound(id)
	}
	return transfer, nil
}

func (t *txn) putTransfer(transfer Transfer) {
	if transfer.Phase == Executing {
		// A running transfer must not expire: its task has to find the record, however long the planner was down.
		t.put(transferKey(transfer.ID), transfer)
		return
	}
	t.putExpiring(transferKey(transfer.ID), transfer, transfer.Destruction())
}

// endTransfer stores a transfer's last phase. reason is nil, or holds the vos.Fault that says why the transfer has failed.
func (t *txn) endTransfer(transfer *Transfer, phase Phase, reason error) {
	transfer.Phase = phase
	transfer.Ended = t.now
	transfer.Fault, _ = errors.AsType[*vos.Fault](reason)
	t.putTransfer(*transfer)
}
