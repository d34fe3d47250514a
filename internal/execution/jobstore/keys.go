package jobstore

import (
	"fmt"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/platform/store"
)

// The partitions that hold this package's records. A name that ends in a slash is the prefix of many partitions.
const (
	OffersPartitions   = "offers/"
	JobPartitions      = "job/"
	CalendarPartitions = "calendar/"
	ListPartitions     = "jobs/"
	LedgerPartitions   = "ledger/"
	BudgetPartitions   = "budget/"
	NotebookPartitions = "notebook/"
	DuePartition       = "due"
)

// CheckPartition is the partition that Store.Check reads.
const CheckPartition = JobPartitions + checkIdent

// checkIdent is the ident that Store.Check looks up. No job has it, and only the round trip matters.
const checkIdent = "check"

// Everyone is used in place of an owner's name, to mean the list of all users' jobs. No user can have this name.
const Everyone = "*"

// onlyItem is the sort key of an item that has its partition to itself.
const onlyItem = "-"

// endOfTime is the instant, in Unix milliseconds, from which the keys of a job list count down. It is part of the stored format.
const endOfTime = 999_999_999_999_999

// JobOf returns the ident of the job that is stored under a key. It returns false for the key of any other record.
func JobOf(key store.Key) (string, bool) {
	return strings.CutPrefix(key.Partition, JobPartitions)
}

// ListPosition returns the sort key of a job in its owner's list, where the newest job comes first.
func ListPosition(created time.Time, ident string) string {
	return store.NewestFirst(created, endOfTime) + "/" + ident
}

func setKey(ident string) store.Key {
	return store.Key{Partition: OffersPartitions + ident, Sort: onlyItem}
}

func jobKey(ident string) store.Key {
	return store.Key{Partition: JobPartitions + ident, Sort: onlyItem}
}

func calendarKey(id pageID) store.Key {
	return store.Key{Partition: CalendarPartitions + id.pool + "/" + id.day.String(), Sort: onlyItem}
}

func listKey(owner string, listed *job.Job) store.Key {
	return store.Key{Partition: ListPartitions + owner, Sort: ListPosition(listed.Created, listed.Ident)}
}

func ledgerKey(user string) store.Key {
	return store.Key{Partition: LedgerPartitions + user, Sort: onlyItem}
}

// budgetKeys returns the key of each shard of a month's budget.
func budgetKeys(month quota.Month) []store.Key {
	keys := make([]store.Key, len(quota.Budget{}))
	for shard := range keys {
		keys[shard] = store.Key{Partition: fmt.Sprintf("%s%s/%d", BudgetPartitions, month, shard), Sort: onlyItem}
	}
	return keys
}

func notebookKey(host string) store.Key {
	return store.Key{Partition: NotebookPartitions + host, Sort: onlyItem}
}

func dueKey(due *job.Job) store.Key {
	return store.Key{Partition: DuePartition, Sort: store.OldestFirst(due.Due()) + "/" + due.Ident}
}
