package tree

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/memstore"
	"github.com/execplan/execplan/internal/testkit"
)

// recordingBucket is a bucket that only notes which uploads were dropped.
type recordingBucket struct {
	blob.Direct
	dropped []string
}

func (b *recordingBucket) DropParts(_ context.Context, _, uploadID string) error {
	b.dropped = append(b.dropped, uploadID)
	return nil
}

// unreadableStore fails every read.
type unreadableStore struct{ store.Store }

func (unreadableStore) Get(context.Context, ...store.Key) ([]store.Item, error) {
	return nil, testkit.ErrInjected
}

func TestThePartsOfAFailedUploadAreNotForgottenWhenTheStoreFails(t *testing.T) {
	id := strings.Repeat("a", idLength)
	database := &memstore.Store{}
	bucket := &recordingBucket{}
	space := &Space{Store: database, Blobs: bucket, Clock: testkit.NewClock().Now}

	testkit.Check(t, space.dropUnjoinedParts(t.Context(), id))
	testkit.Equal(t, "the uploads dropped for an unknown transfer", len(bucket.dropped), 0)

	failed := Transfer{ID: id, Phase: Aborted, Created: space.Now(), Ended: space.Now(), MultipartID: "upload-1"}
	testkit.Check(t, database.Write(t.Context(), store.PutRecord(store.Item{Key: transferKey(id)}, failed)))
	space.Store = unreadableStore{database}
	if err := space.dropUnjoinedParts(t.Context(), id); !errors.Is(err, testkit.ErrInjected) {
		t.Errorf("with the store down: got %v, want its error, so that the task is tried again", err)
	}

	space.Store = database
	testkit.Check(t, space.dropUnjoinedParts(t.Context(), id))
	testkit.Equal(t, "the uploads dropped", bucket.dropped, []string{"upload-1"})
}
