package image

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/partial"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"
	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/model/document"
)

// Image is an image whose layers are fetched when they are first needed.
type Image struct {
	Description
	Process  Process
	Manifest *v1.Manifest

	cache      Cache
	repository name.Repository
	login      *document.Login
}

const (
	maxLayers       = 256
	parallelFetches = 4
)

func (c Cache) open(d Description, spec document.Container) (*Image, error) {
	ref, err := reference(spec)
	if err != nil {
		return nil, err
	}
	image := &Image{Description: d, cache: c, repository: ref.Context(), login: spec.Login}
	if image.Manifest, err = v1.ParseManifest(bytes.NewReader(d.RawManifest)); err != nil {
		return nil, fmt.Errorf("its manifest cannot be read: %w", err)
	}
	if len(image.Manifest.Layers) > maxLayers {
		return nil, fmt.Errorf("it has %d layers; the limit is %d", len(image.Manifest.Layers), maxLayers)
	}
	room := c.MaxBytes
	for _, layer := range image.Manifest.Layers {
		if room -= layer.Size; layer.Size < 0 || room < 0 {
			return nil, tooLarge(c.MaxBytes)
		}
	}
	image.Process, err = d.Process(spec)
	return image, err
}

func tooLarge(limit int64) error {
	return fmt.Errorf("it is larger than the limit of %.6g GiB", float64(limit)/(1<<30))
}

// Unpack fetches the layers and hands each, as a plain tar stream, to apply. It fails if one
// tries to write outside the image's root. The verdict comes with the stream, not before
// it, so apply must be safe in itself.
func (i *Image) Unpack(ctx context.Context, apply func(layer io.Reader) error) error {
	fetches, fetching := errgroup.WithContext(ctx)
	fetches.SetLimit(parallelFetches)
	for _, layer := range i.Manifest.Layers {
		fetches.Go(func() error { return i.fetch(fetching, layer) })
	}
	if err := fetches.Wait(); err != nil {
		return err
	}

	check := newChecker(i.cache.MaxBytes)
	for n, layer := range i.Manifest.Layers {
		if err := i.unpackLayer(ctx, layer, check, apply); err != nil {
			return fmt.Errorf("layer %d: %w", n+1, err)
		}
	}
	return nil
}

func (i *Image) unpackLayer(ctx context.Context, descriptor v1.Descriptor, check *checker, apply func(io.Reader) error) error {
	layer, err := partial.CompressedToLayer(i.stored(descriptor))
	if err != nil {
		return err
	}
	content, err := layer.Uncompressed()
	if err != nil {
		return err
	}
	defer content.Close()

	out, in := io.Pipe()
	applied := make(chan error, 1)
	go func() {
		err := apply(out)
		_, _ = io.Copy(io.Discard, out) // lets the check finish, whose complaint is the clearer one
		applied <- err
	}()
	verdict := check.layer(io.TeeReader(readerOf{ctx, content}, in))
	in.CloseWithError(verdict)
	if err := <-applied; verdict == nil {
		return err
	}
	return verdict
}

// fetch puts a layer in the cache. The registry client verifies its digest.
func (i *Image) fetch(ctx context.Context, descriptor v1.Descriptor) error {
	path := i.stored(descriptor).path
	if touch(path) {
		return nil
	}
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	stalled := time.AfterFunc(i.cache.Stall, func() { giveUp(errStalled) })
	defer stalled.Stop()
	err := i.download(ctx, descriptor, path, func() { stalled.Reset(i.cache.Stall) })
	if err != nil && errors.Is(context.Cause(ctx), errStalled) {
		return &UnreachableError{errStalled}
	}
	return err
}

var errStalled = errors.New("a download stood still")

// progress is a writer that only tells that something was written.
type progress func()

func (p progress) Write(data []byte) (int, error) {
	p()
	return len(data), nil
}

func (i *Image) download(ctx context.Context, descriptor v1.Descriptor, path string, moved progress) error {
	layer, err := remote.Layer(i.repository.Digest(descriptor.Digest.String()), options(ctx, i.cache.Via, i.login)...)
	if err != nil {
		return explain(err)
	}
	content, err := layer.Compressed()
	if err != nil {
		return explain(err)
	}
	defer content.Close()
	return disk.Write(path, func(w io.Writer) error {
		switch n, err := io.Copy(io.MultiWriter(w, moved), io.LimitReader(content, descriptor.Size+1)); {
		case errors.Is(err, io.ErrUnexpectedEOF):
			return &UnreachableError{err}
		case err == nil && n != descriptor.Size:
			return fmt.Errorf("layer %s does not have the size that the manifest gives", descriptor.Digest)
		default:
			return explain(err)
		}
	})
}

// WriteArchive writes an image that has been unpacked, in the form that "docker load" reads.
func (i *Image) WriteArchive(w io.Writer, tag string) error {
	ref, err := name.NewTag(tag)
	if err != nil {
		return err
	}
	whole, err := partial.CompressedToImage(storedImage{i})
	if err != nil {
		return err
	}
	return tarball.Write(ref, whole, w)
}

// storedImage and storedLayer show the cache to go-containerregistry.
type storedImage struct{ *Image }

func (s storedImage) RawConfigFile() ([]byte, error)      { return s.RawConfig, nil }
func (s storedImage) RawManifest() ([]byte, error)        { return s.Description.RawManifest, nil }
func (s storedImage) MediaType() (types.MediaType, error) { return s.Manifest.MediaType, nil }

func (s storedImage) LayerByDigest(digest v1.Hash) (partial.CompressedLayer, error) {
	n := slices.IndexFunc(s.Manifest.Layers, func(d v1.Descriptor) bool { return d.Digest == digest })
	if n < 0 {
		return nil, fmt.Errorf("the image has no layer %s", digest)
	}
	return s.stored(s.Manifest.Layers[n]), nil
}

type storedLayer struct {
	descriptor v1.Descriptor
	path       string
}

func (i *Image) stored(d v1.Descriptor) storedLayer {
	return storedLayer{d, filepath.Join(i.cache.Dir, "layers", d.Digest.Hex)}
}

func (s storedLayer) Digest() (v1.Hash, error)            { return s.descriptor.Digest, nil }
func (s storedLayer) Size() (int64, error)                { return s.descriptor.Size, nil }
func (s storedLayer) MediaType() (types.MediaType, error) { return s.descriptor.MediaType, nil }
func (s storedLayer) Compressed() (io.ReadCloser, error)  { return os.Open(s.path) }
