package image

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/partial"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	maxLayers            = 256
	maxParallelDownloads = 4
)

var errStalled = errors.New("a download stood still")

// Image is an image whose layers are fetched when they are first needed.
type Image struct {
	Description
	Process  Process
	Manifest *v1.Manifest

	cache      Cache
	repository name.Repository
	login      *document.Login
}

// newImage makes all the checks on an image that do not need its layers.
func (c Cache) newImage(description Description, spec document.Container) (*Image, error) {
	reference, err := parseReference(spec)
	if err != nil {
		return nil, err
	}
	manifest, err := v1.ParseManifest(bytes.NewReader(description.RawManifest))
	if err != nil {
		return nil, fmt.Errorf("its manifest cannot be read: %w", err)
	}
	if err := checkLayerSizes(manifest.Layers, c.MaxBytes); err != nil {
		return nil, err
	}
	process, err := description.Process(spec)
	if err != nil {
		return nil, err
	}

	return &Image{
		Description: description,
		Process:     process,
		Manifest:    manifest,
		cache:       c,
		repository:  reference.Context(),
		login:       spec.Login,
	}, nil
}

// checkLayerSizes refuses an image that has too many layers, or that is too large even while it is compressed.
func checkLayerSizes(layers []v1.Descriptor, maxBytes int64) error {
	if len(layers) > maxLayers {
		return fmt.Errorf("it has %d layers; the limit is %d", len(layers), maxLayers)
	}

	// The sizes come from the registry. Adding them up could overflow, so they are subtracted from the limit.
	remaining := maxBytes
	for _, layer := range layers {
		if layer.Size < 0 || layer.Size > remaining {
			return tooLargeError(maxBytes)
		}
		remaining -= layer.Size
	}
	return nil
}

func tooLargeError(maxBytes int64) error {
	const bytesPerGiB = 1 << 30
	return fmt.Errorf("it is larger than the limit of %.6g GiB", float64(maxBytes)/bytesPerGiB)
}

// Unpack fetches the layers, and passes each one to apply as an uncompressed tar stream, in order.
//
// It fails if a layer tries to write outside the image's root. That check runs while apply reads the layer,
// and not before. So apply must itself be safe against such a layer.
func (i *Image) Unpack(ctx context.Context, apply func(layer io.Reader) error) error {
	if err := i.fetchLayers(ctx); err != nil {
		return err
	}

	checker := newLayerChecker(i.cache.MaxBytes)
	for index, descriptor := range i.Manifest.Layers {
		if err := i.unpackLayer(ctx, descriptor, checker, apply); err != nil {
			return fmt.Errorf("layer %d: %w", index+1, err)
		}
	}
	return nil
}

// unpackLayer decompresses a layer once, and feeds it to both the checker and apply.
func (i *Image) unpackLayer(ctx context.Context, descriptor v1.Descriptor, checker *layerChecker, apply func(io.Reader) error) error {
	layer, err := partial.CompressedToLayer(i.cachedLayer(descriptor))
	if err != nil {
		return err
	}
	content, err := layer.Uncompressed()
	if err != nil {
		return err
	}
	defer content.Close()

	pipeReader, pipeWriter := io.Pipe()
	applyResult := make(chan error, 1)
	go func() {
		err := apply(pipeReader)
		// If apply has stopped early, the checker must still be able to reach the end of the layer.
		_, _ = io.Copy(io.Discard, pipeReader)
		applyResult <- err
	}()

	source := contextReader{ctx: ctx, reader: content}
	checkErr := checker.checkLayer(io.TeeReader(source, pipeWriter))
	pipeWriter.CloseWithError(checkErr)
	applyErr := <-applyResult

	// If both have failed, the checker's error is the clearer one.
	if checkErr != nil {
		return checkErr
	}
	return applyErr
}

func (i *Image) fetchLayers(ctx context.Context) error {
	downloads, ctx := errgroup.WithContext(ctx)
	downloads.SetLimit(maxParallelDownloads)
	for _, descriptor := range i.Manifest.Layers {
		downloads.Go(func() error { return i.fetchLayer(ctx, descriptor) })
	}
	return downloads.Wait()
}

// fetchLayer puts a layer in the cache, unless it is there already. It gives up on a download that makes no progress.
func (i *Image) fetchLayer(ctx context.Context, descriptor v1.Descriptor) error {
	path := i.cachedLayer(descriptor).path
	if touch(path) {
		return nil
	}

	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stallTimer := time.AfterFunc(i.cache.StallTimeout, func() { cancel(errStalled) })
	defer stallTimer.Stop()

	err := i.downloadLayer(ctx, descriptor, path, timerResetter{timer: stallTimer, timeout: i.cache.StallTimeout})
	if err != nil && errors.Is(context.Cause(ctx), errStalled) {
		return &UnreachableError{Cause: errStalled}
	}
	return err
}

// downloadLayer writes a layer to path, and also to progress. The registry client verifies the layer's digest.
func (i *Image) downloadLayer(ctx context.Context, descriptor v1.Descriptor, path string, progress io.Writer) error {
	reference := i.repository.Digest(descriptor.Digest.String())
	layer, err := remote.Layer(reference, remoteOptions(ctx, i.cache.Transport, i.login)...)
	if err != nil {
		return explainRegistryError(err)
	}
	content, err := layer.Compressed()
	if err != nil {
		return explainRegistryError(err)
	}
	defer content.Close()

	return disk.Write(path, func(w io.Writer) error {
		// Asking for one byte more than expected reveals a layer that is too long.
		size, err := io.Copy(io.MultiWriter(w, progress), io.LimitReader(content, descriptor.Size+1))
		if errors.Is(err, io.ErrUnexpectedEOF) {
			return &UnreachableError{Cause: err}
		}
		if err != nil {
			return explainRegistryError(err)
		}
		if size != descriptor.Size {
			return fmt.Errorf("layer %s does not have the size that the manifest gives", descriptor.Digest)
		}
		return nil
	})
}

// timerResetter is a writer that discards its data, and restarts a timer on every write.
type timerResetter struct {
	timer   *time.Timer
	timeout time.Duration
}

func (t timerResetter) Write(data []byte) (int, error) {
	t.timer.Reset(t.timeout)
	return len(data), nil
}

// contextReader fails once its context has ended. A reader of a local file would otherwise not notice that.
type contextReader struct {
	ctx    context.Context
	reader io.Reader
}

func (r contextReader) Read(buffer []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.reader.Read(buffer)
}
