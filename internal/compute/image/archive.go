package image

import (
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/partial"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"
)

// WriteArchive writes the image under a tag, in the format that "docker load" reads.
// Call Unpack first, which puts the layers in the cache.
func (i *Image) WriteArchive(w io.Writer, tag string) error {
	reference, err := name.NewTag(tag)
	if err != nil {
		return err
	}
	complete, err := partial.CompressedToImage(cachedImage{image: i})
	if err != nil {
		return err
	}
	return tarball.Write(reference, complete, w)
}

// cachedImage implements partial.CompressedImageCore, through which go-containerregistry reads an image from the cache.
type cachedImage struct {
	image *Image
}

func (c cachedImage) RawConfigFile() ([]byte, error)      { return c.image.RawConfig, nil }
func (c cachedImage) RawManifest() ([]byte, error)        { return c.image.RawManifest, nil }
func (c cachedImage) MediaType() (types.MediaType, error) { return c.image.Manifest.MediaType, nil }

func (c cachedImage) LayerByDigest(digest v1.Hash) (partial.CompressedLayer, error) {
	for _, descriptor := range c.image.Manifest.Layers {
		if descriptor.Digest == digest {
			return c.image.cachedLayer(descriptor), nil
		}
	}
	return nil, fmt.Errorf("the image has no layer %s", digest)
}

// cachedLayer implements partial.CompressedLayer for a layer's file in the cache.
type cachedLayer struct {
	descriptor v1.Descriptor
	path       string
}

// cachedLayer returns a layer's place in the cache. The file need not exist yet.
func (i *Image) cachedLayer(descriptor v1.Descriptor) cachedLayer {
	return cachedLayer{descriptor: descriptor, path: filepath.Join(i.cache.Dir, "layers", descriptor.Digest.Hex)}
}

func (c cachedLayer) Digest() (v1.Hash, error)            { return c.descriptor.Digest, nil }
func (c cachedLayer) Size() (int64, error)                { return c.descriptor.Size, nil }
func (c cachedLayer) MediaType() (types.MediaType, error) { return c.descriptor.MediaType, nil }
func (c cachedLayer) Compressed() (io.ReadCloser, error)  { return os.Open(c.path) }
