package memblob_test

import (
	"testing"

	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/blob/blobtest"
	"github.com/execplan/execplan/internal/platform/blob/memblob"
)

func TestTheBlobsConform(t *testing.T) {
	blobtest.Run(t, func(*testing.T) blob.Store { return &memblob.Blobs{} })
}
