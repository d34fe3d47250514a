package tree

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/blob"
)

// An upload's bytes come in one of two ways. On one machine they come through Receive. On AWS they go
// straight to the bucket, and nobody tells us: so whoever reads the node or the transfer first looks
// whether they have landed, and a chore looks until someone has.

type direct = blob.Direct

// Bounds on the parts of a direct upload. The URLs of so many still fit one reply.
const (
	leastPart = 64 << 20
	maxParts  = 1000
)

func folderOf(content string) string { return "files/" + content[:2] + "/" + content }
func blobOf(content string) string   { return folderOf(content) + "/data" }

// partSizes returns nothing for an upload that goes in one piece.
func (x Transfer) partSizes() (sizes []int64) {
	if x.Kind != Upload || x.Size == nil || x.MD5 == "" || *x.Size <= leastPart {
		return nil
	}
	for left, part := *x.Size, max(leastPart, *x.Size/maxParts+1); left > 0; left -= part {
		sizes = append(sizes, min(left, part))
	}
	return sizes
}

func (s *Space) beginParts(ctx context.Context, x Transfer) (string, error) {
	if bucket, ok := s.Blobs.(direct); ok && x.partSizes() != nil {
		return bucket.BeginParts(ctx, blobOf(x.ID))
	}
	return "", nil
}

// Slot is where to send a file's bytes, or Size of them.
type Slot struct {
	URL  string
	Size int64
}

// Slots returns where a running upload's bytes go, or nothing if they go to Receive.
func (s *Space) Slots(ctx context.Context, x Transfer) (slots []Slot, _ error) {
	bucket, ok := s.Blobs.(direct)
	if !ok {
		return nil, nil
	}
	if x.Parts == "" {
		address, err := bucket.PutURL(ctx, blobOf(x.ID), x.Size)
		return []Slot{{URL: address}}, err
	}
	for i, size := range x.partSizes() {
		address, err := bucket.PartURL(ctx, blobOf(x.ID), x.Parts, i+1, size)
		if err != nil {
			return nil, err
		}
		slots = append(slots, Slot{address, size})
	}
	return slots, nil
}

// beginUpload makes the node if it is missing, and holds the quota for a size that is announced.
// An earlier upload to the node gives way, since it is most likely the try that this one repeats.
func (t *txn) beginUpload(u User, x *Transfer) (err error) {
	if x.Target, err = named(x.Target); err != nil {
		return err
	}
	used := t.lock(u.Owner, x.Target.Name())
	at, err := t.locate(u, x.Target)
	if err != nil {
		return err
	} else if at.exists && !at.node.IsData() {
		return vos.DuplicateNode.New("%s exists, and is not a data node", at.path)
	}
	if earlier, err := t.transfer(at.node.Upload); err == nil && earlier.Phase == Executing {
		t.dropUpload(&earlier)
		t.end(&earlier, Failed, vos.TransferFailed.New("another upload to the node took its place"))
		at.node, at.exists = get[Node](t, at.key)
	}

	var weight int64
	if !at.exists {
		at.node = t.newNode(vos.Data)
		at.node.Fresh, weight = true, at.node.weight()
	}
	if x.Size != nil {
		x.Held = max(*x.Size-at.node.Size, 0)
	}
	at.node.Upload, x.Target, x.Node, x.Phase = x.ID, at.path, at.key, Executing
	t.putNode(at.key, at.node)
	t.putTransfer(*x)
	t.later(chore{Kind: checking, ID: x.ID}, t.nextCheck(*x))
	return used.charge(weight+x.Held, x.Quota)
}

// nextCheck is soon while bytes that no quota holds could land unseen, and otherwise when the upload's time is up.
func (t *txn) nextCheck(x Transfer) time.Time {
	over := x.Started.Add(Lifetime)
	if _, ok := t.Blobs.(direct); ok && x.Size == nil && x.Phase == Executing {
		return t.now.Add(min(max(t.now.Sub(x.Started), time.Minute), over.Sub(t.now)))
	}
	return over
}

// dropUpload undoes beginUpload.
func (t *txn) dropUpload(x *Transfer) {
	used := t.lock(x.Owner, x.Node.Sort)
	used.add(-x.Held)
	x.Held = 0
	if node, _ := get[Node](t, x.Node); node.Upload == x.ID {
		if node.Upload = ""; node.Fresh {
			used.discard(x.Node, node)
		} else {
			t.putNode(x.Node, node)
		}
	}
	t.later(chore{Kind: collecting, ID: x.ID}, t.now)
}

// land gives a node the bytes that have arrived for it. If it may not have them, the upload fails.
func (s *Space) land(ctx context.Context, id string, size int64, sum checksum.Sum) error {
	err := s.update(ctx, func(t *txn) error {
		x, err := t.transfer(id)
		if err != nil || x.Phase == Completed {
			return err
		}
		used := t.lock(x.Owner, x.Node.Sort)
		node, _ := get[Node](t, x.Node)
		switch {
		case x.Phase != Executing || node.Upload != id:
			return vos.TransferFailed.New("the upload was given up, or its node was deleted")
		case x.Size != nil && *x.Size != size:
			return vos.ChecksumMismatch.New("%d bytes were announced, and %d arrived", *x.Size, size)
		case x.MD5 != "" && sum.Known() && x.MD5 != sum.Hex:
			return vos.ChecksumMismatch.New("the MD5 should be %s, and is %s", x.MD5, sum.Hex)
		}
		before := node.weight() + x.Held
		t.share(node.Content, -1)
		t.put(contentKey(id), content{Size: size, Uses: 1}, time.Time{})
		node = Node{Type: node.Type, Content: id, Size: size, MD5: cmp.Or(sum.Hex, x.MD5), Created: node.Created, Modified: t.now}
		t.putNode(x.Node, node)
		x.Held = 0
		t.end(&x, Completed, nil)
		return used.charge(node.weight()-before, x.Quota)
	})
	if errors.As(err, new(*vos.Fault)) {
		return errors.Join(err, s.giveUp(ctx, id, Failed, err), s.collect(ctx, id))
	}
	return err
}

// notice looks whether an upload's bytes have reached the bucket, and reports whether that has ended it.
func (s *Space) notice(ctx context.Context, id string) (ended bool, _ error) {
	bucket, ok := s.Blobs.(direct)
	if !ok {
		return false, nil
	}
	x, err := s.load(ctx, id)
	if err != nil || x.Phase != Executing {
		return err == nil, err
	}
	if x.Parts != "" {
		if err := bucket.JoinParts(ctx, blobOf(id), x.Parts, len(x.partSizes())); err != nil {
			return false, err
		}
	}
	info, err := bucket.Stat(ctx, blobOf(id))
	if errors.Is(err, blob.ErrNotFound) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	if err := s.land(ctx, id, info.Size, checksum.MD5.Hex(info.MD5)); !errors.As(err, new(*vos.Fault)) {
		return err == nil, err
	}
	return true, nil // the transfer has the fault
}

// Receive takes the bytes of an upload, of which there are size unless that is negative. It refuses them if they
// do not have the sum want, unless that is unknown. After a failure to read them, they can be sent again.
func (s *Space) Receive(ctx context.Context, x Transfer, body io.Reader, size int64, want checksum.Sum) (checksum.Sum, error) {
	s.receiving.Lock(x.ID)
	defer func() { _ = s.receiving.Unlock(x.ID) }()
	room, err := s.roomFor(ctx, x.ID)
	if err != nil {
		return checksum.Sum{}, err
	}
	tooLarge := vos.QuotaExceeded.New("your quota of %d bytes has room for a file of %d", x.Quota, room)
	if x.Size != nil {
		tooLarge = vos.ChecksumMismatch.New("%d bytes were announced, and more were sent", *x.Size)
	}
	if size > room {
		return checksum.Sum{}, errors.Join(tooLarge, s.giveUp(ctx, x.ID, Failed, tooLarge))
	}

	md5, limited := checksum.MD5.New(), &io.LimitedReader{R: body, N: room + 1}
	hashes, other := io.Writer(md5), md5
	if want.Known() && want.Algorithm != checksum.MD5 {
		other = want.Algorithm.New()
		hashes = io.MultiWriter(md5, other)
	}
	if err := s.Blobs.Put(ctx, blobOf(x.ID), io.TeeReader(limited, hashes), size); err != nil {
		return checksum.Sum{}, err
	}
	if got := want.Algorithm.Of(other); want.Known() && got != want {
		return checksum.Sum{}, errors.Join(vos.ChecksumMismatch.New("the checksum should be %s, and is %s", want, got), s.Blobs.RemoveAll(ctx, folderOf(x.ID)))
	} else if limited.N == 0 {
		return checksum.Sum{}, errors.Join(tooLarge, s.giveUp(ctx, x.ID, Failed, tooLarge))
	}
	sum := checksum.MD5.Of(md5)
	return sum, s.land(context.WithoutCancel(ctx), x.ID, room+1-limited.N, sum)
}

// roomFor returns the most bytes that a running upload can have.
func (s *Space) roomFor(ctx context.Context, id string) (room int64, err error) {
	err = s.view(ctx, func(t *txn) error {
		x, err := t.transfer(id)
		switch {
		case err != nil:
		case x.Kind != Upload || x.Phase != Executing:
			err = vos.PermissionDenied.New("this endpoint takes no more bytes; ask for another transfer")
		case x.Size != nil:
			room = *x.Size
		default:
			node, _ := get[Node](t, x.Node)
			room = max(x.Quota-usage{txn: t, owner: x.Owner}.lockAll(), 0) + node.Size
		}
		return err
	})
	return room, err
}
