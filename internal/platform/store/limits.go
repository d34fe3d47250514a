package store

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// adapterBytesPerItem is the part of DynamoDB's size limits that is left for the adapter's own attributes.
const adapterBytesPerItem = 256

// The limits of every store. The size of an item is that of its key and its value together.
const (
	MaxItemBytes        = 400<<10 - adapterBytesPerItem
	MaxTransactionItems = 100
	MaxTransactionBytes = 4<<20 - adapterBytesPerItem*MaxTransactionItems
	MaxPartitionBytes   = 2048 // The length of Key.Partition.
	MaxSortBytes        = 1024 // The length of Key.Sort.
	// FullPageBytes is the size at which a page of a query ends, even if it has fewer items than Query.Limit.
	FullPageBytes = 1 << 20
)

// Check returns an error that wraps ErrLimit if the changes of one write are malformed or exceed a limit.
// Every adapter calls it before it writes.
func Check(changes ...Change) error {
	if len(changes) > MaxTransactionItems {
		return fmt.Errorf("%w: %d items in one write", ErrLimit, len(changes))
	}

	totalBytes := 0
	for i, change := range changes {
		if !validKeyPart(change.Partition, MaxPartitionBytes) || !validKeyPart(change.Sort, MaxSortBytes) {
			return fmt.Errorf("%w: malformed key %.80q", ErrLimit, change.Key)
		}

		itemBytes := len(change.Partition) + len(change.Sort) + len(change.Value)
		totalBytes += itemBytes
		if itemBytes > MaxItemBytes || totalBytes > MaxTransactionBytes {
			return fmt.Errorf("%w: %d bytes in item %v, and %d in the write", ErrLimit, itemBytes, change.Key, totalBytes)
		}

		if change.Version < 0 && !change.Delete { // AnyVersion is negative, and only a delete may use it.
			return fmt.Errorf("%w: a put of %v has no version condition", ErrLimit, change.Key)
		}
		for _, earlier := range changes[:i] {
			if earlier.Key == change.Key {
				return fmt.Errorf("%w: item %v twice in one write", ErrLimit, change.Key)
			}
		}
	}
	return nil
}

func validKeyPart(text string, maxBytes int) bool {
	return text != "" && len(text) <= maxBytes && utf8.ValidString(text) && !strings.Contains(text, "\x00")
}
