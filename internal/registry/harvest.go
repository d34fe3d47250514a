package registry

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
)

const (
	// fullHarvestInterval is how often a harvest asks for all records, and not only for the changed records.
	// A full harvest finds the deletions that a registry did not announce.
	fullHarvestInterval = 30 * iso8601.Day
	// failuresPerRestart is the number of failures in a row after which a harvest starts again from the first page.
	// It does so by dropping its resumption token, which is the other registry's token for the next page.
	failuresPerRestart = 3

	maxParallelHarvests  = 64
	maxPageBytes         = 64 << 20
	maxPages             = 10_000
	maxHarvestErrorBytes = 300
)

// harvestClient waits 20 seconds for the headers of a reply, and 5 minutes for the whole reply. The other harvests go on in the meantime.
var harvestClient = &http.Client{Transport: outbound.OperatorTransport(20 * time.Second), Timeout: 5 * time.Minute}

// remoteError marks the failure of another registry. harvestOrPostpone must tell it from our own failures:
// it stores a remoteError for the status page, and returns any other error.
type remoteError struct {
	cause error
}

func (e remoteError) Error() string { return e.cause.Error() }
func (e remoteError) Unwrap() error { return e.cause }

// Harvest reads what is new in each registry that is due. It harvests them in parallel, until all are done or ctx ends.
func (r *Registry) Harvest(ctx context.Context) error {
	sources, err := r.loadSources(ctx)
	if err != nil {
		return err
	}

	var group errgroup.Group
	group.SetLimit(maxParallelHarvests)
	for _, src := range sources {
		if r.Clock().Before(src.NextHarvest) {
			continue
		}
		group.Go(func() error {
			return background.CallSafely(ctx, r.Log, "harvest of "+src.url, func() error { return r.harvestOrPostpone(ctx, src) })
		})
	}
	return group.Wait()
}

// harvestOrPostpone harvests one registry. If that registry fails, it stores the error and the time of the next attempt.
func (r *Registry) harvestOrPostpone(ctx context.Context, src *source) error {
	err := r.harvestSource(ctx, src)
	if ctx.Err() != nil {
		return nil // The next call of Harvest continues after the last page that was stored.
	}
	if errors.Is(err, store.ErrConflict) {
		return nil // Another process has taken this harvest further.
	}
	if !errors.As(err, new(remoteError)) {
		return err
	}

	r.Log.WarnContext(ctx, "a registry could not be harvested", "registry", src.url, "error", err)
	src.Error = fault.Truncate(err.Error(), maxHarvestErrorBytes)
	src.Failures++
	pause := retry.Backoff{First: time.Minute, Longest: r.Settings.Every}.After(src.Failures)
	src.NextHarvest = r.Clock().UTC().Add(pause).Truncate(time.Second)
	return r.saveSource(ctx, src)
}

// harvestSource fetches and stores the pages of one registry, until the last.
func (r *Registry) harvestSource(ctx context.Context, src *source) error {
	seenTokens := map[string]bool{}
	for {
		reply, err := r.fetchNextPage(ctx, src)
		if err != nil {
			return err
		}
		if seenTokens[reply.resumptionToken] || len(seenTokens) == maxPages {
			src.ResumptionToken = ""
			return remoteError{cause: errors.New("its pages have no end")}
		}
		seenTokens[reply.resumptionToken] = true

		if err := r.storePage(ctx, src, reply.records); err != nil {
			return err
		}
		src.ResumptionToken = reply.resumptionToken
		if src.ResumptionToken == "" {
			return r.finishHarvest(ctx, src)
		}
		if err := r.saveSource(ctx, src); err != nil {
			return err
		}
	}
}

// finishHarvest records that the last page has been stored, and sets the time of the next harvest.
func (r *Registry) finishHarvest(ctx context.Context, src *source) error {
	now := r.now()
	wasFull := src.From == "" // fetchFirstPage clears From when it begins a full harvest.
	if wasFull {
		if err := r.deleteUnseen(ctx, src); err != nil {
			return err
		}
		src.LastFullHarvest = now
	}

	src.From = src.Began
	src.LastHarvest = now
	src.NextHarvest = now.Add(r.Settings.Every)
	src.Error = ""
	src.Failures = 0
	return r.saveSource(ctx, src)
}

// fetchNextPage continues the harvest that is under way, or else begins one.
func (r *Registry) fetchNextPage(ctx context.Context, src *source) (page, error) {
	if src.ResumptionToken == "" {
		return r.fetchFirstPage(ctx, src)
	}

	reply, err := fetch(ctx, src.url, url.Values{"verb": {"ListRecords"}, "resumptionToken": {src.ResumptionToken}})
	if err != nil {
		// The token may have expired. Registries report that with various codes, and some simply fail.
		// Without a token, the next attempt starts from the first page.
		refused := errors.As(err, new(*oaiError))
		failedOften := (src.Failures+1)%failuresPerRestart == 0 // Failures does not count this failure yet.
		if refused || failedOften {
			src.ResumptionToken = ""
		}
		return page{}, err
	}
	return reply, nil
}

// fetchFirstPage begins a harvest. It notes in src what the registry says about itself, and whether the harvest is full.
func (r *Registry) fetchFirstPage(ctx context.Context, src *source) (page, error) {
	description, err := fetch(ctx, src.url, url.Values{"verb": {"Identify"}})
	if err != nil {
		return page{}, err
	}
	src.Began = description.responseDate
	src.Authorities = description.authorities
	src.Refused = 0

	arguments := url.Values{"verb": {"ListRecords"}, "metadataPrefix": {voResourceFormat}, "set": {managedSet}}
	if from, ok := r.incrementalStart(src); ok {
		arguments.Set("from", formatDatestamp(from, description.dayGranularity))
	} else {
		src.From = ""
		src.Round++
	}

	reply, err := fetch(ctx, src.url, arguments)
	if hasErrorCode(err, codeNoSetHierarchy) { // The registry does not group its records into sets, so ask for all of them.
		arguments.Del("set")
		reply, err = fetch(ctx, src.url, arguments)
	}
	if hasErrorCode(err, codeNoRecordsMatch) {
		return page{}, nil
	}
	return reply, err
}

// incrementalStart returns the time since which a harvest needs the changes. ok is false if a full harvest is needed.
func (r *Registry) incrementalStart(src *source) (from time.Time, ok bool) {
	from, err := time.Parse(time.RFC3339, src.From)
	if err != nil {
		return time.Time{}, false
	}
	return from, r.Clock().Sub(src.LastFullHarvest) <= fullHarvestInterval
}

// formatDatestamp writes a time for the argument "from". With dayGranularity, the other registry takes only a date.
func formatDatestamp(instant time.Time, dayGranularity bool) string {
	if dayGranularity {
		return instant.UTC().Format(time.DateOnly)
	}
	return instant.UTC().Format(time.RFC3339)
}

// fetch makes one OAI-PMH call. All of its errors are of the type remoteError.
// They do not name the registry, because the status page shows them beside its URL.
func fetch(ctx context.Context, endpoint string, arguments url.Values) (page, error) {
	separator := "?"
	if strings.Contains(endpoint, "?") {
		separator = "&"
	}
	body, err := download(ctx, endpoint+separator+arguments.Encode())
	if err != nil {
		return page{}, remoteError{cause: err}
	}

	reply, err := readPage(body)
	if err != nil {
		return page{}, remoteError{cause: err}
	}
	return reply, nil
}

// download returns the first maxPageBytes of the body at a URL.
func download(ctx context.Context, address string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	response, err := harvestClient.Do(request)
	if err != nil {
		return nil, errors.Unwrap(err) // The outer error only adds the URL.
	}
	defer response.Body.Close()

	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("it answered %s", response.Status)
	}
	return io.ReadAll(io.LimitReader(response.Body, maxPageBytes))
}
