package store

import (
	"bytes"
	"encoding/json"
	"fmt"
)

// format is the version of the JSON records. Adding a field keeps it; changing one's meaning does not.
const format = 1

type envelope[T any] struct {
	Format int `json:"format"`
	Record T   `json:"record"`
}

// Encode returns the stored form of any record, which says its format.
func Encode(record any) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(envelope[any]{format, record})
	return out.Bytes(), err
}

// Decode reads what Encode wrote. It leaves record alone if the item does not exist.
func Decode[T any](item Item, record *T) error {
	if item.Version == 0 {
		return nil
	}
	stored := envelope[*T]{Record: record}
	err := json.Unmarshal(item.Value, &stored)
	if stored.Format > format {
		return fmt.Errorf("record %s has format %d, and this version reads up to %d; upgrade execplan", item.Partition, stored.Format, format)
	} else if err != nil {
		return fmt.Errorf("record %s is damaged: %w", item.Partition, err)
	}
	return nil
}

// PutRecord returns the change that gives an item, as it was read, another record.
func PutRecord(item Item, record any) Change {
	item.Value, _ = Encode(record) // of plain data
	return Put(item)
}
