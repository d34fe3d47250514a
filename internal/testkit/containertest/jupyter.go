package containertest

import (
	"crypto/sha256"
	"encoding/hex"
	"io"
	"os"
	"os/exec"
	"testing"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/types"

	"github.com/execplan/execplan/internal/testkit"
)

// packedLayer is a gzipped tar file whose sums are known. Under the race detector, Go's gzip would take most of a minute to find one.
type packedLayer struct {
	file          string
	packed, plain v1.Hash
}

func (l packedLayer) Compressed() (io.ReadCloser, error) { return os.Open(l.file) }

func (l packedLayer) MediaType() (types.MediaType, error) { return types.DockerLayer, nil }

func (l packedLayer) Digest() (v1.Hash, error) { return l.packed, nil }

func (l packedLayer) DiffID() (v1.Hash, error) { return l.plain, nil }

func (l packedLayer) Size() (int64, error) { return testkit.Must(os.Stat(l.file)).Size(), nil }

// sumOf returns that of what a program prints of a file.
func sumOf(t testing.TB, program, file string) v1.Hash {
	cmd, hash := exec.CommandContext(t.Context(), program, file), sha256.New()
	cmd.Stdout = hash
	testkit.Check(t, cmd.Run())
	return v1.Hash{Algorithm: "sha256", Hex: hex.EncodeToString(hash.Sum(nil))}
}
