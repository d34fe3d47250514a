package store

import (
	"bytes"
	"encoding/json"
	"fmt"
)

// recordFormat is the version of the JSON records. It goes up when a field changes its meaning, but not for a new field.
const recordFormat = 1

// envelope is the stored form of a record.
type envelope[T any] struct {
	Format int `json:"format"`
	Record T   `json:"record"`
}

// Encode returns the stored form of a record: its JSON, together with the version of the format.
func Encode(record any) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(envelope[any]{Format: recordFormat, Record: record}); err != nil {
		return nil, fmt.Errorf("encode a record of type %T: %w", record, err)
	}
	return out.Bytes(), nil
}

// Decode reads into record what Encode wrote. It leaves record unchanged if the item does not exist.
func Decode[T any](item Item, record *T) error {
	if item.Version == 0 {
		return nil
	}

	stored := envelope[*T]{Record: record}
	err := json.Unmarshal(item.Value, &stored)
	// The format is checked before the error, because a record of a newer format may fail to decode without being damaged.
	if stored.Format > recordFormat {
		return fmt.Errorf("record %s has format %d, and this version reads up to %d; upgrade execplan",
			item.Partition, stored.Format, recordFormat)
	}
	if err != nil {
		return fmt.Errorf("record %s is damaged: %w", item.Partition, err)
	}
	return nil
}

// PutRecord returns the change that stores record in item, provided that the item has not changed since it was read.
// The record must be plain data that always encodes as JSON. For any other record, call Encode and check its error.
func PutRecord(item Item, record any) Change {
	item.Value, _ = Encode(record)
	return Put(item)
}
