package memory_test

import (
	"testing"

	"github.com/execplan/execplan/internal/port/blob"
	"github.com/execplan/execplan/internal/port/blob/blobtest"
	"github.com/execplan/execplan/internal/port/store"
	"github.com/execplan/execplan/internal/port/store/storetest"
	"github.com/execplan/execplan/internal/testkit/memory"
)

func TestTheStoreConforms(t *testing.T) {
	storetest.Run(t, func(*testing.T) (store.Store, store.Feed) { s := &memory.Store{}; return s, s })
}

func TestTheBlobsConform(t *testing.T) {
	blobtest.Run(t, func(*testing.T) blob.Store { return &memory.Blobs{} })
}
