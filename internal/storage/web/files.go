package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// Files implements transfer.Source.
type Files struct {
	client Client
	files  []document.WebFile
}

// New returns the files of HTTP storage. Its credentials go only to the origin of the first.
func New(via http.RoundTripper, spec document.StorageSpec) Files {
	return Files{Client{via, Header(spec.Files[0].URL, "Authorization", Authorization(spec.Keys))}, spec.Files}
}

// List asks for the size of each file.
func (w Files) List(ctx context.Context) ([]transfer.File, error) {
	files := make([]transfer.File, len(w.files))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(transfer.DefaultWorkers)
	for i, file := range w.files {
		group.Go(func() error {
			size, err := w.size(ctx, file.URL)
			if status := Status(err); status == http.StatusNotFound || status == http.StatusGone {
				err = transfer.ErrMissing
			}
			if err != nil {
				return fmt.Errorf("%s: %w", fault.Quote(file.Name), err)
			}
			sum, _ := checksum.Parse(file.Checksum) // the request's reader has checked it
			files[i] = transfer.File{Name: file.Name, Size: size, Sum: sum, Replicas: []string{file.URL}}
			return nil
		})
	}
	err := group.Wait()
	return slices.DeleteFunc(files, func(f transfer.File) bool { return f.Name == "" }), err
}

// size asks for one byte if HEAD fails or tells nothing. A signed URL, for one, is good only for GET.
func (w Files) size(ctx context.Context, address string) (int64, error) {
	response, err := w.client.Do(ctx, Call{Method: http.MethodHead, URL: address})
	if err == nil {
		if _ = response.Body.Close(); response.ContentLength > 0 {
			return Number(fmt.Sprint(response.ContentLength)), nil
		}
	} else if Status(err) == 0 {
		return 0, err
	}
	response, err = w.client.Do(ctx, Call{URL: address, Header: []string{"Range", "bytes=0-0"}})
	if Status(err) == http.StatusRequestedRangeNotSatisfiable {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	return Number(fmt.Sprint(describe(response).Size)), nil
}

// Reach implements transfer.Lister. A URL has no parent to ask about, so any answer but a refusal will do.
func (w Files) Reach(ctx context.Context) (missing int, _ error) {
	if _, err := w.List(ctx); !errors.Is(err, transfer.ErrMissing) {
		return 0, err
	}
	return 0, nil
}

// Open implements transfer.Source.
func (w Files) Open(ctx context.Context, f transfer.File, from transfer.Resume) (transfer.Content, error) {
	return w.client.Get(ctx, f.Replicas[0], from)
}
