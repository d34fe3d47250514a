package bolt

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"time"

	"go.etcd.io/bbolt"

	"github.com/execplan/execplan/internal/platform/store"
)

// The file has four buckets. Numbers are eight bytes, big-endian.
//
//	meta     "format"            -> fileFormat
//	items    partition NUL sort  -> version, expiry in Unix seconds, announce (one byte), value
//	expiry   expiry, item's key  -> nothing
//	changes  sequence number     -> item's key
var (
	metaBucket    = []byte("meta")
	itemsBucket   = []byte("items")
	expiryBucket  = []byte("expiry")
	changesBucket = []byte("changes")
)

const (
	fileFormat = "1"
	headerSize = 8 + 8 + 1
)

func prepare(tx *bbolt.Tx) error {
	for _, name := range [][]byte{metaBucket, itemsBucket, expiryBucket, changesBucket} {
		if _, err := tx.CreateBucketIfNotExists(name); err != nil {
			return err
		}
	}
	meta, key := tx.Bucket(metaBucket), []byte("format")
	if format := meta.Get(key); format != nil && string(format) != fileFormat {
		return fmt.Errorf("it has format %s, and this version reads format %s; upgrade execplan", format, fileFormat)
	}
	return meta.Put(key, []byte(fileFormat))
}

func encodeKey(key store.Key) []byte { return []byte(key.Partition + "\x00" + key.Sort) }

func decodeKey(k []byte) store.Key {
	partition, sort, _ := bytes.Cut(k, []byte{0})
	return store.Key{Partition: string(partition), Sort: string(sort)}
}

func number(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

func seconds(t time.Time) []byte {
	if t.IsZero() {
		return number(0)
	}
	return number(uint64(max(t.Unix(), 1)))
}

func expiryKey(item store.Item) []byte { return append(seconds(item.Expires), encodeKey(item.Key)...) }

func encodeItem(item store.Item) []byte {
	announce := []byte{0}
	if item.Announce {
		announce[0] = 1
	}
	return bytes.Join([][]byte{number(uint64(item.Version)), seconds(item.Expires), announce, item.Value}, nil)
}

// decodeItem returns an item whose value shares memory with v.
func decodeItem(key store.Key, v []byte) store.Item {
	if v == nil {
		return store.Item{Key: key}
	}
	item := store.Item{Key: key, Version: int64(binary.BigEndian.Uint64(v)), Announce: v[16] == 1, Value: v[headerSize:]}
	if expires := binary.BigEndian.Uint64(v[8:]); expires > 0 {
		item.Expires = time.Unix(int64(expires), 0).UTC()
	}
	return item
}

func read(tx *bbolt.Tx, key store.Key) store.Item {
	return decodeItem(key, tx.Bucket(itemsBucket).Get(encodeKey(key)))
}
