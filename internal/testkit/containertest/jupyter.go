package containertest

import (
	"crypto/sha256"
	"encoding/hex"
	"io"
	"os"
	"os/exec"
	"testing"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/partial"
	"github.com/google/go-containerregistry/pkg/v1/types"

	"github.com/execplan/execplan/internal/testkit"
)

// PushJupyter stores an image with a real JupyterLab, nbconvert and matplotlib, and returns its reference.
func (r *Registry) PushJupyter(t testing.TB) string {
	t.Helper()
	path := testkit.NeedTool(t, "the suite of notebooks", "python3 with venv", "jupyter/layer.tgz")

	// A layer needs two hashes: of the gzipped file, and of the tar file inside. The programs cat and zcat supply those bytes,
	// because unpacking the file with Go's gzip would take most of a minute under the race detector.
	layer := fileLayer{
		path:             path,
		compressedHash:   hashOutput(t, "cat", path),
		uncompressedHash: hashOutput(t, "zcat", path),
	}
	// Jupyter's own images have the user "jovyan", whose ID is 1000.
	config := v1.Config{User: "1000", Env: []string{"PATH=/opt/jupyter/bin", "HOME=/home/jovyan"}}
	return r.Push(t, "jupyter:1", config, testkit.Must(partial.CompressedToLayer(layer)))
}

// fileLayer is an image layer in a gzipped tar file, with hashes that are already known.
type fileLayer struct {
	path             string
	compressedHash   v1.Hash
	uncompressedHash v1.Hash
}

func (l fileLayer) Compressed() (io.ReadCloser, error) { return os.Open(l.path) }

func (l fileLayer) MediaType() (types.MediaType, error) { return types.DockerLayer, nil }

func (l fileLayer) Digest() (v1.Hash, error) { return l.compressedHash, nil }

// DiffID is the name that the OCI image format gives to the hash of a layer's uncompressed bytes.
func (l fileLayer) DiffID() (v1.Hash, error) { return l.uncompressedHash, nil }

func (l fileLayer) Size() (int64, error) {
	info, err := os.Stat(l.path)
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

// hashOutput runs a program on a file, and returns the SHA-256 of what the program prints.
func hashOutput(t testing.TB, program, path string) v1.Hash {
	hash := sha256.New()
	cmd := exec.CommandContext(t.Context(), program, path)
	cmd.Stdout = hash
	testkit.Check(t, cmd.Run())
	return v1.Hash{Algorithm: "sha256", Hex: hex.EncodeToString(hash.Sum(nil))}
}
