package federation

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/store"
)

// An upstream that fails is left out of planning until it answers a probe, which is a small request of our own (probeRequest).
// So no user waits for an upstream that is known to hang.

// failureMap has an entry for each upstream that has failed, and has answered no user's request since.
// The key is the upstream's name.
type failureMap map[string]failure

// failure is the stored state of an upstream that has failed.
type failure struct {
	// Error says what went wrong. It is cleared when the upstream answers a probe, and then users' requests go there again.
	Error string `json:"error,omitempty"`
	// Count is the number of failures, of both users' requests and probes. Only an answer to a user's request resets it,
	// so the pauses between probes keep growing for an upstream that answers probes and nothing else.
	Count int `json:"count"`
	// NextProbe is when the upstream is tried again.
	NextProbe time.Time `json:"retry,omitzero"`
}

// outcomeMap says how calls ended. It maps an upstream's name to the text of its error, or to "" if it answered.
type outcomeMap map[string]string

// callKind says why upstreams were called.
type callKind int

const (
	userCall callKind = iota
	probeCall
)

var (
	failuresKey  = store.Key{Partition: UpstreamsPartition, Sort: "-"}
	probeBackoff = retry.Backoff{First: 2 * time.Second, Longest: 5 * time.Minute}
)

// probeRequest has no spec. Such a request only asks whether a type of executable is supported, so the upstream makes no offers.
const probeRequest = `{"executable": {"type": "` + document.OCIContainer + `"}}`

// failures returns the upstreams that are failing, from the cache if it is fresh.
func (f *Federation) failures(ctx context.Context) (failureMap, error) {
	return f.failureCache.get(f.Clock(), func() (failureMap, error) {
		failures, _, err := f.loadFailures(ctx)
		return failures, err
	})
}

// loadFailures reads the failures from the store. It also returns the version of their item.
func (f *Federation) loadFailures(ctx context.Context) (failureMap, int64, error) {
	items, err := f.Store.Get(ctx, failuresKey)
	if err != nil {
		return nil, 0, fmt.Errorf("load failing upstreams: %w", err)
	}

	failures := failureMap{}
	if err := store.Decode(items[0], &failures); err != nil {
		return nil, 0, err
	}
	return failures, items[0].Version, nil
}

// recordOutcomes updates the stored failures. It writes nothing if the outcomes change nothing.
func (f *Federation) recordOutcomes(ctx context.Context, outcomes outcomeMap, kind callKind) error {
	defer f.failureCache.invalidate()

	return store.RetryOnConflict(ctx, func() error {
		stored, version, err := f.loadFailures(ctx)
		if err != nil {
			return err
		}

		updated := maps.Clone(stored)
		for name, errorText := range outcomes {
			if errorText == "" {
				updated.recordAnswer(name, kind)
			} else {
				updated.recordFailure(name, errorText, kind, f.Clock())
			}
		}
		if maps.Equal(stored, updated) {
			return nil
		}

		value, err := store.Encode(updated)
		if err != nil {
			return err
		}
		item := store.Item{Key: failuresKey, Version: version, Value: value}
		if err := f.Store.Write(ctx, store.Put(item)); err != nil {
			return fmt.Errorf("save failing upstreams: %w", err)
		}
		return nil
	})
}

// recordAnswer clears an upstream's error. After a probe, the count of failures is kept: see failure.Count.
func (m failureMap) recordAnswer(name string, kind callKind) {
	count := m[name].Count
	if kind == probeCall && count > 0 {
		m[name] = failure{Count: count}
		return
	}
	delete(m, name)
}

func (m failureMap) recordFailure(name, errorText string, kind callKind, now time.Time) {
	// Several users may have been waiting for the upstream when it failed. That counts as one failure.
	if kind == userCall && m[name].Error != "" {
		return
	}

	count := m[name].Count + 1
	nextProbe := now.UTC().Add(probeBackoff.After(count)).Truncate(time.Second)
	m[name] = failure{Error: errorText, Count: count, NextProbe: nextProbe}
}

// Probe calls each failing upstream whose NextProbe has come, and records whether it answers.
func (f *Federation) Probe(ctx context.Context) error {
	failures, err := f.failures(ctx)
	if err != nil {
		return err
	}
	if len(failures) == 0 {
		return nil
	}

	upstreams, err := f.upstreams(ctx)
	if err != nil {
		return err
	}
	var due []upstream
	for _, candidate := range upstreams {
		last := failures[candidate.Name]
		if last.Error != "" && !f.Clock().Before(last.NextProbe) {
			due = append(due, candidate)
		}
	}
	if len(due) == 0 {
		return nil
	}
	return f.probeAll(ctx, due)
}

// Retry implements plannerapi.Monitor. It probes the named upstream at once, and reports whether there is such an upstream.
func (f *Federation) Retry(ctx context.Context, _ identity.Identity, name string) (bool, error) {
	upstreams, err := f.upstreams(ctx)
	if err != nil {
		return false, err
	}

	named := slices.DeleteFunc(slices.Clone(upstreams), func(other upstream) bool { return other.Name != name })
	if len(named) == 0 {
		return false, nil
	}
	return true, f.probeAll(ctx, named)
}

// probeAll probes upstreams in parallel, and records the outcomes.
func (f *Federation) probeAll(ctx context.Context, upstreams []upstream) error {
	callCtx, cancel := context.WithTimeout(ctx, f.Settings.Deadline)
	defer cancel()

	errorTexts := make([]string, len(upstreams))
	var group sync.WaitGroup
	for i, target := range upstreams {
		group.Go(func() { errorTexts[i] = f.probeOne(callCtx, target) })
	}
	group.Wait()

	outcomes := outcomeMap{}
	for i, target := range upstreams {
		outcomes[target.Name] = errorTexts[i]
	}
	return f.recordOutcomes(ctx, outcomes, probeCall)
}

// probeOne returns what is wrong with an upstream, or "" if it answers.
// A refusal counts as an answer, because a probe has no credentials and the upstream may require credentials.
func (f *Federation) probeOne(ctx context.Context, target upstream) string {
	response, err := fetchDocument[document.Response](ctx, f, call{
		upstream: target,
		method:   http.MethodPost,
		route:    "/request",
		body:     []byte(probeRequest),
		header:   f.forwardingHeader(ctx, nil),
	})
	if isOutage(err) {
		return err.Error()
	}
	if err == nil && response.Result == "" {
		return notAPlanner
	}
	return ""
}

// Health implements plannerapi.Monitor. It returns the recorded state of each upstream, and calls none of them.
func (f *Federation) Health(ctx context.Context, _ identity.Identity) ([]document.Health, error) {
	upstreams, err := f.upstreams(ctx)
	if err != nil {
		return nil, err
	}
	failures, err := f.failures(ctx)
	if err != nil {
		return nil, err
	}

	var states []document.Health
	for _, target := range upstreams {
		last := failures[target.Name]
		reason := target.unavailable
		if reason == "" {
			reason = last.Error
		}
		states = append(states, document.Health{
			Name:  target.Name,
			Kind:  plannerapi.UpstreamKind,
			OK:    reason == "",
			Error: reason,
			Retry: last.NextProbe,
		})
	}
	return states, nil
}
