package tree

import (
	"context"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/store"
)

// What a user's nodes take is kept in stripes, which are also the locks of their tree.
//
// With one counter for each user, all of a job's parallel uploads would conflict on it. So a change
// to one name writes only the stripe that the name hashes to, and may fill that up to its share of
// the quota. A change that needs more writes them all, and levels them. So the sum stays within the quota,
// but for the folders that the planner makes for a job, and what an agent saves in the room that was booked for it.
//
// A change reads its stripe before any node. Whatever moves or unlinks a container writes every
// stripe. So a change cannot land in a container that has gone, and two moves cannot make a loop.
const stripes = 16

// NodeBytes is what a node counts for beside its bytes, so that the quota also bounds their number.
const NodeBytes = 1 << 10

// usage is a transaction's hold on some of a user's stripes.
type usage struct {
	*txn
	owner  string
	stripe int
}

func stripeKeys(owner string) (keys []store.Key) {
	for i := range stripes {
		keys = append(keys, store.Key{Partition: fmt.Sprintf("usage/%s/%d", owner, i), Sort: only})
	}
	return keys
}

// lock takes the stripe of a name.
func (t *txn) lock(owner, name string) usage {
	u := usage{t, owner, int(crc32.ChecksumIEEE([]byte(name)) % stripes)}
	u.add(0)
	return u
}

// lockAll takes every stripe, and returns their sum.
func (u usage) lockAll() (total int64) {
	u.fetch(stripeKeys(u.owner)...)
	for stripe := range stripes {
		u.stripe = stripe
		total += u.add(0)
	}
	return total
}

func (u usage) add(bytes int64) (now int64) {
	key := stripeKeys(u.owner)[u.stripe]
	used, _ := get[int64](u.txn, key)
	u.put(key, used+bytes, time.Time{})
	return used + bytes
}

// level changes the sum, and spreads it evenly.
func (u usage) level(bytes int64) (total int64) {
	total = u.lockAll() + bytes
	for i, key := range stripeKeys(u.owner) {
		u.put(key, (total+int64(i))/stripes, time.Time{})
	}
	return total
}

// charge adds bytes, which may be fewer than none, unless that passes the quota.
func (u usage) charge(bytes, quota int64) error {
	if used := u.add(bytes); bytes <= 0 || used <= quota/stripes {
		return nil
	}
	if total := u.level(0); total > quota {
		return vos.QuotaExceeded.New("this needs %d bytes, and your quota of %d has %d left", bytes, quota, max(quota-total+bytes, 0))
	}
	return nil
}

// Used returns the bytes that a user's nodes take, with those that are held for uploads and for jobs.
func (s *Space) Used(ctx context.Context, owner string) (total int64, err error) {
	err = s.view(ctx, func(t *txn) error {
		total = usage{txn: t, owner: owner}.lockAll()
		return nil
	})
	return total, err
}

// Reserve returns the changes that hold bytes of a user's quota, or give them back if they are negative, and
// that make some containers. They are for the write of the job whose record says what it holds.
func (s *Space) Reserve(ctx context.Context, u User, bytes int64, folders []vos.Path) (changes []store.Change, err error) {
	err = s.view(ctx, func(t *txn) error {
		held := usage{txn: t, owner: u.Owner}
		held.level(min(bytes, 0))
		err := held.charge(max(bytes, 0), u.Quota)
		for _, p := range folders {
			for depth := 2; err == nil && depth <= len(p); depth++ {
				err = held.ensureFolder(u, p[:depth])
			}
		}
		changes = t.changes()
		return err
	})
	return changes, err
}

// ensureFolder does not look at the quota, so that a job may have all that is left of it.
func (u usage) ensureFolder(who User, p vos.Path) error {
	at, err := u.locate(who, p)
	if err != nil || at.exists && at.node.Type == vos.Container {
		return err
	} else if at.exists {
		return vos.DuplicateNode.New("%s is in the way, and is not a container", at.path)
	}
	node := u.newNode(vos.Container)
	u.putNode(at.key, node)
	u.add(node.weight())
	return nil
}
