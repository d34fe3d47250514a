package tree

import (
	"context"
	"hash/crc32"
	"strconv"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/store"
)

// The bytes that a user's nodes take are counted in several items, called stripes. The usage is their sum.
//
// With one counter for each user, all of a job's parallel uploads would conflict on it. So a change to one name
// writes only the stripe that the name hashes to, and may fill that stripe up to its share of the quota. A change
// that needs more writes all stripes, and spreads the sum evenly over them. So the sum stays within the quota. The
// exceptions are the folders that the planner makes for a job, and what an agent saves in the bytes reserved for its job.
//
// The stripes are also the locks of the user's tree. To lock a stripe is to write it, even unchanged, so that the
// transaction conflicts with any other that locks it. A change reads its stripe before it reads any node. A change
// that moves or unlinks a container locks every stripe. So a node cannot be put into a container that has been
// deleted, and two moves cannot make a loop.
const stripeCount = 16

// usageStripe is the stripe to which a transaction charges bytes.
type usageStripe struct {
	txn   *txn
	owner string
	key   store.Key
}

func stripeKey(owner string, index int) store.Key {
	return store.Key{Partition: UsagePrefix + owner + "/" + strconv.Itoa(index), Sort: soleSortKey}
}

// lockStripe locks the stripe that a name hashes to. name is the last name in the path of the node that changes.
// Work on nodes that are not linked into the tree may use any stripe, and passes the ID of its transfer or its container.
func (t *txn) lockStripe(owner, name string) usageStripe {
	index := int(crc32.ChecksumIEEE([]byte(name)) % stripeCount)
	stripe := usageStripe{txn: t, owner: owner, key: stripeKey(owner, index)}
	stripe.add(0) // Writing the stripe unchanged is what locks it.
	return stripe
}

// lockAllStripes locks every stripe of an owner, and returns their sum.
func (t *txn) lockAllStripes(owner string) (total int64) {
	keys := make([]store.Key, stripeCount)
	for i := range keys {
		keys[i] = stripeKey(owner, i)
	}
	t.prefetch(keys...)

	for _, key := range keys {
		total += usageStripe{txn: t, owner: owner, key: key}.add(0)
	}
	return total
}

// rebalance adds bytes to an owner's usage, spreads the sum evenly over the stripes, and returns the sum.
func (t *txn) rebalance(owner string, bytes int64) (total int64) {
	total = t.lockAllStripes(owner) + bytes
	for i := range stripeCount {
		// Because i is added, the last total%stripeCount stripes each get one more byte. So the stripes add up to the total exactly.
		t.put(stripeKey(owner, i), (total+int64(i))/stripeCount)
	}
	return total
}

// add adds bytes, which may be negative, without checking the quota. It returns the stripe's new value.
func (s usageStripe) add(bytes int64) int64 {
	used, _ := get[int64](s.txn, s.key)
	s.txn.put(s.key, used+bytes)
	return used + bytes
}

// charge adds bytes, which may be negative. It returns a refusal if they take the owner's usage past the quota.
func (s usageStripe) charge(bytes, quota int64) error {
	used := s.add(bytes)
	if bytes <= 0 || used <= quota/stripeCount {
		return nil
	}

	total := s.txn.rebalance(s.owner, 0)
	if total > quota {
		left := max(quota-(total-bytes), 0)
		return vos.QuotaExceeded.New("this needs %d bytes, and your quota of %d has %d left", bytes, quota, left)
	}
	return nil
}

// Used returns the bytes that a user's nodes take, including the bytes that are reserved for uploads and for jobs.
func (s *Space) Used(ctx context.Context, owner string) (int64, error) {
	var total int64
	err := s.view(ctx, func(t *txn) error {
		total = t.lockAllStripes(owner) // s.view writes nothing, so this only adds up the stripes and locks none.
		return nil
	})
	return total, err
}

// Reserve returns the changes that reserve bytes of a user's quota and make some folders. Negative bytes are given back.
// It writes nothing itself. The caller stores the changes in one write with the job that records the reservation.
func (s *Space) Reserve(ctx context.Context, user User, bytes int64, folders []vos.Path) ([]store.Change, error) {
	t, err := s.runTxn(ctx, func(t *txn) error {
		givenBack := min(bytes, 0) // It is zero or negative.
		reserved := max(bytes, 0)
		t.rebalance(user.Owner, givenBack)

		// All stripes are locked now, so any of them can take the charge.
		usage := usageStripe{txn: t, owner: user.Owner, key: stripeKey(user.Owner, 0)}
		if err := usage.charge(reserved, user.Quota); err != nil {
			return err
		}
		for _, folder := range folders {
			if err := t.makeFolders(usage, user, folder); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return t.changes(), nil
}

// makeFolders makes each container on a path that does not exist yet.
// It does not check the quota, so that a job may reserve all of the remaining quota.
func (t *txn) makeFolders(usage usageStripe, user User, path vos.Path) error {
	// The first name is the user's area, which always exists.
	for length := 2; length <= len(path); length++ {
		loc, err := t.locate(user, path[:length])
		if err != nil {
			return err
		}
		if loc.isContainer() {
			continue
		}
		if loc.exists {
			return vos.DuplicateNode.New("%s is in the way, and is not a container", loc.path)
		}

		folder := t.newNode(vos.ContainerNode)
		t.put(loc.key, folder)
		usage.add(folder.chargedBytes())
	}
	return nil
}
