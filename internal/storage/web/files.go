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

// Files is the location of HTTP storage: a list of files, each with its own URL. It implements transfer.Source.
type Files struct {
	client Client
	files  []document.WebFile
}

// New returns the files that a spec lists. The spec's credentials are sent only to the origin of the first file.
func New(transport http.RoundTripper, spec document.StorageSpec) Files {
	sign := HeaderSigner(spec.Files[0].URL, "Authorization", Authorization(spec.Keys))
	return Files{client: Client{Transport: transport, Sign: sign}, files: spec.Files}
}

// List implements transfer.Lister. It asks the servers for the size of each file.
func (f Files) List(ctx context.Context) ([]transfer.File, error) {
	listing := make([]transfer.File, len(f.files))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(transfer.DefaultWorkers)
	for i, webFile := range f.files {
		group.Go(func() error {
			file, err := f.describe(ctx, webFile)
			if err != nil {
				return fmt.Errorf("%s: %w", fault.Quote(webFile.Name), err)
			}
			listing[i] = file
			return nil
		})
	}
	err := group.Wait()

	// The entry of a file that has failed is still empty.
	listing = slices.DeleteFunc(listing, func(file transfer.File) bool { return file.Name == "" })
	return listing, err
}

func (f Files) describe(ctx context.Context, webFile document.WebFile) (transfer.File, error) {
	size, err := f.fetchSize(ctx, webFile.URL)
	if status := StatusOf(err); status == http.StatusNotFound || status == http.StatusGone {
		return transfer.File{}, transfer.ErrMissing
	}
	if err != nil {
		return transfer.File{}, err
	}

	sum, _ := checksum.Parse(webFile.Checksum) // The text was checked with the job's request. Empty text gives no sum.
	return transfer.File{
		Name:     webFile.Name,
		Size:     size,
		Sum:      sum,
		Replicas: []string{webFile.URL},
	}, nil
}

// fetchSize returns the size of the file at a URL. It tries HEAD first, and asks for the first byte with GET if HEAD gives no size.
// A length of 0 counts as no size. A server may refuse HEAD, for example because a signed URL is valid only for GET.
func (f Files) fetchSize(ctx context.Context, address string) (int64, error) {
	response, err := f.client.Do(ctx, Call{Method: http.MethodHead, URL: address})
	if err != nil && StatusOf(err) == 0 {
		return 0, err // No reply came, so GET would fail too.
	}
	if err == nil {
		_ = response.Body.Close()
		if response.ContentLength > 0 {
			return PlausibleSize(response.ContentLength), nil
		}
	}

	response, err = f.client.Do(ctx, Call{URL: address, Header: []string{"Range", "bytes=0-0"}})
	if StatusOf(err) == http.StatusRequestedRangeNotSatisfiable {
		return 0, nil // Only an empty file has no first byte.
	}
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	return PlausibleSize(contentOf(response).Size), nil
}

// CheckAccess implements transfer.Lister. A URL has no parent folder to check, so a file that does not exist yet is accepted.
func (f Files) CheckAccess(ctx context.Context) (missingFolders int, err error) {
	_, err = f.List(ctx)
	if errors.Is(err, transfer.ErrMissing) {
		return 0, nil
	}
	return 0, err
}

// Open implements transfer.Source.
func (f Files) Open(ctx context.Context, file transfer.File, resume transfer.Resume) (transfer.Content, error) {
	return f.client.Get(ctx, file.Replicas[0], resume)
}
