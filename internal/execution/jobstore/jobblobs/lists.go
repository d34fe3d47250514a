package jobblobs

import (
	"context"
	"fmt"
	"io"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/store"
)

// parallelReads is how many pages of a list are read at once.
const parallelReads = 32

func resultsFolder(ident string) string {
	return folderOf(ident) + "/results"
}

func madeFolder(ident string, storageIndex int) string {
	return fmt.Sprintf("%s/made-%d", folderOf(ident), storageIndex)
}

func pageKey(folder string, number int) string {
	return fmt.Sprintf("%s/%06d", folder, number)
}

// PutPage stores a page that an agent has sent. The page lists either the job's results, or what the agent is about to create.
func (s Store) PutPage(ctx context.Context, ident string, page agentmsg.Page) error {
	if page.Created != nil {
		return s.putList(ctx, pageKey(madeFolder(ident, page.Storage), page.Number), page.Created)
	}
	return s.putList(ctx, pageKey(resultsFolder(ident), page.Number), page.Results)
}

// Results returns the results of a job whose indexes are in the range [from, end).
func (s Store) Results(ctx context.Context, ident string, from, end int) ([]document.Result, error) {
	var results []document.Result
	for from < end {
		key := pageKey(resultsFolder(ident), from/agentmsg.PageLength)
		page, err := readList[document.Result](ctx, s.Blobs, key)
		if err != nil {
			return nil, fmt.Errorf("a page of results is missing: %w", err)
		}
		first := from % agentmsg.PageLength
		if first >= len(page) {
			return nil, fmt.Errorf("a page of results is missing: %s has only %d", key, len(page))
		}

		count := min(len(page)-first, end-from)
		results = append(results, page[first:first+count]...)
		from += count
	}
	return results, nil
}

// Made returns the files and folders that a job's agent has listed as created in one of the job's storage resources.
func (s Store) Made(ctx context.Context, ident string, storageIndex int) ([]agentmsg.CreatedEntry, error) {
	const maxPages = document.MaxFiles/agentmsg.PageLength + 1
	listed, err := s.Blobs.List(ctx, madeFolder(ident, storageIndex), "", maxPages)
	if err != nil {
		return nil, fmt.Errorf("list what the job made: %w", err)
	}

	pages := make([][]agentmsg.CreatedEntry, len(listed))
	var group errgroup.Group
	group.SetLimit(parallelReads)
	for i, info := range listed {
		group.Go(func() error {
			var err error
			pages[i], err = readList[agentmsg.CreatedEntry](ctx, s.Blobs, info.Key)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return slices.Concat(pages...), nil
}

func (s Store) putList(ctx context.Context, key string, list any) error {
	data, err := store.Encode(list)
	if err != nil {
		return fmt.Errorf("encode %s: %w", key, err)
	}
	return s.put(ctx, key, data)
}

func readList[T any](ctx context.Context, blobs blob.Store, key string) ([]T, error) {
	content, err := blobs.Open(ctx, key, 0)
	if err != nil {
		return nil, fmt.Errorf("open a page of a list: %w", err)
	}
	defer content.Close()
	data, err := io.ReadAll(content)
	if err != nil {
		return nil, fmt.Errorf("read a page of a list: %w", err)
	}

	// putList wrote the page with store.Encode, so it is wrapped in an item for store.Decode to read.
	// The key only appears in errors. Any version will do but 0, which would mean a missing item.
	item := store.Item{Key: store.Key{Partition: key}, Version: 1, Value: data}
	var list []T
	err = store.Decode(item, &list)
	return list, err
}
