package bolt

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"time"

	"go.etcd.io/bbolt"

	"github.com/execplan/execplan/internal/platform/store"
)

// The file has four buckets, which are bbolt's sorted tables of keys and values. Numbers are eight bytes, big-endian.
//
//	bucket   key                    value
//	meta     "format"               fileFormat
//	items    partition, NUL, sort   version, expiry in Unix seconds or 0, announce (one byte), the item's value
//	expiry   expiry, item's key     nothing
//	changes  sequence number        item's key
//
// The bucket "changes" is the change log. It has an entry for each write of an item with Announce set, until Follow has handled it.
var (
	metaBucket    = []byte("meta")
	itemsBucket   = []byte("items")
	expiryBucket  = []byte("expiry")
	changesBucket = []byte("changes")
)

// fileFormat is the version of the layout above.
const fileFormat = "1"

const numberBytes = 8

// The positions of the fields in a value of the items bucket. The version is at the start.
const (
	expiryOffset   = numberBytes
	announceOffset = expiryOffset + numberBytes
	valueOffset    = announceOffset + 1
)

// prepareFile creates the buckets of a new file, and refuses a file of another format.
func prepareFile(tx *bbolt.Tx) error {
	for _, name := range [][]byte{metaBucket, itemsBucket, expiryBucket, changesBucket} {
		if _, err := tx.CreateBucketIfNotExists(name); err != nil {
			return fmt.Errorf("create bucket %s: %w", name, err)
		}
	}

	meta := tx.Bucket(metaBucket)
	formatKey := []byte("format")
	if format := meta.Get(formatKey); format != nil && string(format) != fileFormat {
		return fmt.Errorf("it has format %s, and this version reads format %s; upgrade execplan", format, fileFormat)
	}
	return meta.Put(formatKey, []byte(fileFormat))
}

func encodeKey(key store.Key) []byte {
	return []byte(key.Partition + "\x00" + key.Sort)
}

func decodeKey(raw []byte) store.Key {
	partition, sort, _ := bytes.Cut(raw, []byte{0})
	return store.Key{Partition: string(partition), Sort: string(sort)}
}

func encodeNumber(number uint64) []byte {
	return binary.BigEndian.AppendUint64(nil, number)
}

// decodeNumber reads the number at the start of raw.
func decodeNumber(raw []byte) uint64 {
	return binary.BigEndian.Uint64(raw)
}

// encodeExpiry uses zero for an item that never expires, so any real time is stored as 1 or more.
func encodeExpiry(expires time.Time) []byte {
	if expires.IsZero() {
		return encodeNumber(0)
	}
	return encodeNumber(uint64(max(expires.Unix(), 1)))
}

// expiryKey returns the key of an item's entry in the expiry bucket.
func expiryKey(item store.Item) []byte {
	return append(encodeExpiry(item.Expires), encodeKey(item.Key)...)
}

func encodeItem(item store.Item) []byte {
	announce := []byte{0}
	if item.Announce {
		announce[0] = 1
	}
	fields := [][]byte{encodeNumber(uint64(item.Version)), encodeExpiry(item.Expires), announce, item.Value}
	return bytes.Join(fields, nil)
}

// decodeItem returns an item whose value shares memory with raw. If raw is nil, the item does not exist.
func decodeItem(key store.Key, raw []byte) store.Item {
	if raw == nil {
		return store.Item{Key: key}
	}
	item := store.Item{
		Key:      key,
		Version:  int64(decodeNumber(raw)),
		Announce: raw[announceOffset] == 1,
		Value:    raw[valueOffset:],
	}
	if seconds := decodeNumber(raw[expiryOffset:]); seconds > 0 {
		item.Expires = time.Unix(int64(seconds), 0).UTC()
	}
	return item
}

// readItem returns an item whose value is valid only until the transaction ends.
func readItem(tx *bbolt.Tx, key store.Key) store.Item {
	return decodeItem(key, tx.Bucket(itemsBucket).Get(encodeKey(key)))
}
