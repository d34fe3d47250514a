package folder_test

import (
	"path/filepath"
	"testing"

	"github.com/execplan/execplan/internal/adapter/folder"
	"github.com/execplan/execplan/internal/port/blob"
	"github.com/execplan/execplan/internal/port/blob/blobtest"
)

func TestConformance(t *testing.T) {
	blobtest.Run(t, func(t *testing.T) blob.Store { return folder.Folder(filepath.Join(t.TempDir(), "blobs")) })
}
