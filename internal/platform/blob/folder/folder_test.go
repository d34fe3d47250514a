package folder_test

import (
	"path/filepath"
	"testing"

	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/blob/blobtest"
	"github.com/execplan/execplan/internal/platform/blob/folder"
)

func TestConformance(t *testing.T) {
	blobtest.Run(t, func(t *testing.T) blob.Store { return folder.Folder(filepath.Join(t.TempDir(), "blobs")) })
}
