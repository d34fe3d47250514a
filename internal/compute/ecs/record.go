package ecs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/compute/ecs/ecspartition"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

const (
	// recordFormat is the format of the records that this version writes, and the newest that it can read.
	recordFormat = 1
	// recordRetention is how long a record is kept after the task's booking has ended.
	recordRetention = 7 * 24 * time.Hour
)

// record is what is known about one task. It is kept until it expires, so that a removed task is never launched again.
type record struct {
	Format int `json:"format"`

	// Until is the end of the task's booking, and Size is the largest size in its terms.
	// They and Image are fixed by the first launch, so that a repeated call to AWS has the same parameters.
	Until time.Time      `json:"until"`
	Size  catalogue.Size `json:"size"`
	Image pinnedImage    `json:"image"`

	// NeedsInstance is set for a task that runs on EC2, and not on Fargate.
	NeedsInstance bool `json:"oninstance,omitempty"`
	// InstanceID and TaskARN are empty until AWS has returned them.
	InstanceID string `json:"instance,omitempty"`
	TaskARN    string `json:"task,omitempty"`
	// FPGAImage names the design that the instance loads into its FPGAs, if any.
	FPGAImage string `json:"fpgaimage,omitempty"`

	// MayHaveLogin is set while a secret in the Vault may hold the login for the image's registry. LoginARN names that secret.
	// The task is not job.Gone until the secret is deleted.
	MayHaveLogin bool   `json:"private,omitempty"`
	LoginARN     string `json:"login,omitempty"`

	// RequestedAt is when AWS was last asked to create something.
	RequestedAt time.Time `json:"asked,omitzero"`
	// LeasedUntil is set while such a request is under way. Before LeasedUntil, no other request may be made.
	LeasedUntil time.Time `json:"lease,omitzero"`
	// OutcomeUnknown is set from the start of such a request until AWS gives a definite answer.
	// While it is set, AWS may have created something that this record does not name.
	OutcomeUnknown bool `json:"unsure,omitempty"`

	// Closed is set once nothing more will be created, because the task was refused or removed.
	Closed bool `json:"over,omitempty"`
	// Refusal says why the task was refused.
	Refusal string `json:"trouble,omitempty"`
	// JobFailure is set if the refusal is the job's own fault, so that another attempt would not help.
	JobFailure *document.Reason `json:"final,omitempty"`

	id runner.ID
	// version is the version of the item in the store, or zero if there is no such item.
	version int64
}

func (rec *record) isStored() bool {
	return rec.version > 0
}

// mayCreate reports whether the task still needs something created, and nobody else is creating it.
func (rec *record) mayCreate() bool {
	isLeased := time.Now().Before(rec.LeasedUntil)
	return !rec.Closed && rec.TaskARN == "" && !isLeased
}

// recordKey returns the key of a task's record. The record is alone in its partition, so the sort key is only a placeholder.
func recordKey(id runner.ID) store.Key {
	return store.Key{Partition: ecspartition.Prefix + id.String(), Sort: "-"}
}

// load returns a task's record. If the store has no such record, load returns an empty record, whose isStored is false.
func (r *Runner) load(ctx context.Context, id runner.ID) (*record, error) {
	items, err := r.Store.Get(ctx, recordKey(id))
	if err != nil {
		return nil, fmt.Errorf("load the record of task %s: %w", id, err)
	}

	rec := &record{id: id, version: items[0].Version}
	if !rec.isStored() {
		return rec, nil
	}

	// The format is checked first, because a newer format is the likely cause of an error in decoding.
	err = json.Unmarshal(items[0].Value, rec)
	if rec.Format > recordFormat {
		return nil, fmt.Errorf("the record of task %s has format %d, and this version reads up to %d; upgrade execplan",
			id, rec.Format, recordFormat)
	}
	if err != nil {
		return nil, fmt.Errorf("decode the record of task %s: %w", id, err)
	}
	return rec, nil
}

// save writes a record. It fails with store.ErrConflict if someone else has written the record since it was loaded.
func (r *Runner) save(ctx context.Context, rec *record) error {
	rec.Format = recordFormat
	value, err := json.Marshal(rec)
	if err != nil {
		return fmt.Errorf("encode the record of task %s: %w", rec.id, err)
	}

	item := store.Item{Key: recordKey(rec.id), Version: rec.version, Value: value, Expires: rec.Until.Add(recordRetention)}
	if err := r.Store.Write(ctx, store.Put(item)); err != nil {
		return fmt.Errorf("save the record of task %s: %w", rec.id, err)
	}
	rec.version++
	return nil
}

// update saves a change that must not be lost. After a conflict, it loads the latest version into rec, and applies the change again.
func (r *Runner) update(ctx context.Context, rec *record, change func(*record)) error {
	for {
		change(rec)
		if err := r.save(ctx, rec); !errors.Is(err, store.ErrConflict) {
			return err
		}

		latest, err := r.load(ctx, rec.id)
		if err != nil {
			return err
		}
		*rec = *latest
	}
}
