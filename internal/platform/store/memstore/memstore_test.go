package memstore_test

import (
	"testing"

	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/blob/blobtest"
	"github.com/execplan/execplan/internal/platform/blob/memblob"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/memstore"
	"github.com/execplan/execplan/internal/platform/store/storetest"
)

func TestTheStoreConforms(t *testing.T) {
	storetest.Run(t, func(*testing.T) (store.Store, store.Feed) { s := &memstore.Store{}; return s, s })
}

func TestTheBlobsConform(t *testing.T) {
	blobtest.Run(t, func(*testing.T) blob.Store { return &memblob.Blobs{} })
}
