package tree

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/ivoa/vos"
)

// An upload begins, its bytes arrive, and then it is completed or undone. On one machine the bytes arrive through
// Receive (receive.go). On AWS they go straight to the bucket (bucket.go).

// beginUpload makes the target node if it is missing, and reserves quota if the upload has announced its size.
func (t *txn) beginUpload(user User, upload *Transfer) error {
	target, err := pathForNewNode(upload.Target)
	if err != nil {
		return err
	}
	usage := t.lockStripe(user.Owner, target.Name())
	loc, err := t.locate(user, target)
	if err != nil {
		return err
	}
	if loc.exists && !loc.node.IsData() {
		return vos.DuplicateNode.New("%s exists, and is not a data node", loc.path)
	}

	// An earlier upload to the node is ended, because it is most likely a failed try that the new upload repeats.
	earlier, err := t.transfer(loc.node.UploadID) // An error only means that there is no such upload.
	if err == nil && earlier.Phase == Executing {
		t.undoUpload(&earlier)
		t.endTransfer(&earlier, Failed, vos.TransferFailed.New("another upload to the node took its place"))
		loc.node, loc.exists = get[Node](t, loc.key)
	}

	node := loc.node
	var newNodeBytes int64
	if !loc.exists {
		node = t.newNode(vos.DataNode)
		node.Placeholder = true
		newNodeBytes = node.chargedBytes()
	}
	node.UploadID = upload.ID
	t.put(loc.key, node)

	upload.Phase = Executing
	upload.Target = loc.path
	upload.NodeKey = loc.key
	if upload.Size != nil {
		upload.ReservedBytes = max(*upload.Size-node.Size, 0)
	}
	t.putTransfer(*upload)
	t.addTask(task{Kind: checkUploadTask, ID: upload.ID}, t.nextUploadCheck(*upload))
	return usage.charge(newNodeBytes+upload.ReservedBytes, upload.Quota)
}

// nextUploadCheck returns when a task must next check an upload. As a rule that is when the upload expires.
//
// An upload of unknown size to a bucket is checked sooner, because no quota is reserved for the bytes that may
// arrive there. The pause is as long as the upload's age, and at least a minute.
func (t *txn) nextUploadCheck(upload Transfer) time.Time {
	if !t.space.hasBucket() || upload.Size != nil || upload.Phase != Executing {
		return upload.expiry()
	}
	pause := max(t.now.Sub(upload.Started), time.Minute)
	return t.now.Add(min(pause, upload.expiry().Sub(t.now)))
}

// undoUpload reverses beginUpload, and adds a task to remove any bytes that have arrived.
func (t *txn) undoUpload(upload *Transfer) {
	usage := t.lockStripe(upload.Owner, upload.NodeKey.Sort)
	usage.add(-upload.ReservedBytes)
	upload.ReservedBytes = 0

	node, _ := get[Node](t, upload.NodeKey)
	if node.UploadID == upload.ID {
		node.UploadID = ""
		if node.Placeholder {
			t.discard(usage, upload.NodeKey, node)
		} else {
			t.put(upload.NodeKey, node)
		}
	}
	t.addTask(task{Kind: removeBlobTask, ID: upload.ID}, t.now)
}

// completeUpload gives a node the bytes that have arrived for it.
// If the bytes are refused, it also fails the upload and removes the bytes.
func (s *Space) completeUpload(ctx context.Context, id string, size int64, md5 checksum.Sum) error {
	err := s.update(ctx, func(t *txn) error { return t.attachBlob(id, size, md5) })
	if !isRefusal(err) {
		return err
	}

	failErr := s.Fail(ctx, id, err)
	removeErr := s.removeUnusedBlob(ctx, id)
	return errors.Join(err, failErr, removeErr)
}

// attachBlob checks an upload's blob, and makes it the content of the upload's node. md5 may be unknown.
func (t *txn) attachBlob(id string, size int64, md5 checksum.Sum) error {
	upload, err := t.transfer(id)
	if err != nil {
		return err
	}
	if upload.Phase == Completed {
		return nil
	}

	usage := t.lockStripe(upload.Owner, upload.NodeKey.Sort)
	oldNode, _ := get[Node](t, upload.NodeKey)
	if upload.Phase != Executing || oldNode.UploadID != id {
		return vos.TransferFailed.New("the upload was given up, or its node was deleted")
	}
	if upload.Size != nil && *upload.Size != size {
		return vos.ChecksumMismatch.New("%d bytes were announced, and %d arrived", *upload.Size, size)
	}
	if upload.MD5 != "" && md5.Known() && upload.MD5 != md5.Hex {
		return vos.ChecksumMismatch.New("the MD5 should be %s, and is %s", upload.MD5, md5.Hex)
	}

	// The node loses its properties with its old bytes: newNode deliberately has no Properties.
	newNode := Node{
		Type:      oldNode.Type,
		ContentID: id,
		Size:      size,
		MD5:       cmp.Or(md5.Hex, upload.MD5),
		Created:   oldNode.Created,
		Modified:  t.now,
	}
	t.countContentUse(oldNode.ContentID, -1)
	t.put(contentKey(id), content{Size: size, Uses: 1})
	t.put(upload.NodeKey, newNode)

	alreadyCharged := oldNode.chargedBytes() + upload.ReservedBytes
	upload.ReservedBytes = 0
	t.endTransfer(&upload, Completed, nil)
	return usage.charge(newNode.chargedBytes()-alreadyCharged, upload.Quota)
}

// checkUpload ends an upload if its bytes have reached the bucket, its node has been deleted, or it has expired.
// If the upload has ended, it removes the blob unless a node uses it.
func (s *Space) checkUpload(ctx context.Context, id string) error {
	if _, err := s.pollBucket(ctx, id); err != nil && !vos.IsNotFound(err) {
		return err
	}

	var upload Transfer
	var node Node
	err := s.view(ctx, func(t *txn) error {
		upload, _ = t.transfer(id) // A transfer that has been forgotten counts as ended.
		if upload.Phase == Executing {
			node, _ = get[Node](t, upload.NodeKey)
		}
		return nil
	})
	if err != nil {
		return err
	}

	switch {
	case upload.Phase != Executing:
		return s.removeUnusedBlob(ctx, id)
	case node.UploadID != id:
		return s.Fail(ctx, id, vos.TransferFailed.New("its node was deleted"))
	case upload.expiredAt(s.Now()):
		return s.Fail(ctx, id, vos.TransferFailed.New("its bytes did not arrive within a day"))
	default:
		return nil
	}
}
