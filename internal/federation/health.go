package federation

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/store"
)

// An upstream that fails is left out until a probe finds it well. So no user waits for one that is known to hang.

// failures has an entry, by its name, for each upstream whose last answer to a user was none.
type failures map[string]failure

type failure struct {
	// Error is empty once a probe has been answered. Count goes on until a user's request is too.
	Error string    `json:"error,omitempty"`
	Count int       `json:"count"`
	Retry time.Time `json:"retry,omitzero"`
}

const longestBackOff = 5 * time.Minute

var failuresKey = store.Key{Partition: UpstreamsPartition, Sort: "-"}

func (f *Federation) readFailures(ctx context.Context) (all failures, version int64, _ error) {
	items, err := f.Store.Get(ctx, failuresKey)
	if err != nil {
		return nil, 0, err
	}
	all = failures{}
	return all, items[0].Version, store.Decode(items[0], &all)
}

func (f *Federation) failures(ctx context.Context) (failures, error) {
	return f.failing.get(f.Clock(), func() (failures, error) {
		all, _, err := f.readFailures(ctx)
		return all, err
	})
}

// note records what came of calls to some upstreams: an error's text, or nothing.
func (f *Federation) note(ctx context.Context, outcomes map[string]string, probed bool) error {
	defer f.failing.forget()
	return store.RetryOnConflict(ctx, func() error {
		old, version, err := f.readFailures(ctx)
		if err != nil {
			return err
		}
		next := maps.Clone(old)
		for name, text := range outcomes {
			switch was := old[name]; {
			case text != "" && (probed || was.Error == ""): // and not once for each user who was waiting
				next[name] = failure{text, was.Count + 1, f.Clock().UTC().Add(min(2*time.Second<<min(was.Count, 10), longestBackOff)).Truncate(time.Second)}
			case text == "" && probed && was.Count > 0:
				next[name] = failure{Count: was.Count}
			case text == "":
				delete(next, name)
			}
		}
		value, err := store.Encode(next)
		if err != nil || maps.Equal(old, next) {
			return err
		}
		return f.Store.Write(ctx, store.Put(store.Item{Key: failuresKey, Version: version, Value: value}))
	})
}

// Probe tries again the upstreams whose time has come.
func (f *Federation) Probe(ctx context.Context) error {
	failing, err := f.failures(ctx)
	if err != nil || len(failing) == 0 {
		return err
	}
	_, err = f.probe(ctx, func(name string) bool { return failing[name].Error != "" && !f.Clock().Before(failing[name].Retry) })
	return err
}

func (f *Federation) probe(ctx context.Context, wanted func(name string) bool) (known bool, _ error) {
	all, err := f.upstreams(ctx)
	if all = slices.DeleteFunc(slices.Clone(all), func(u upstream) bool { return !wanted(u.Name) }); len(all) == 0 {
		return false, err
	}
	asking, cancel := context.WithTimeout(ctx, f.Settings.Deadline)
	defer cancel()
	outcomes := map[string]string{}
	var mutex sync.Mutex
	var group sync.WaitGroup
	for _, u := range all {
		group.Go(func() {
			question := []byte(`{"executable": {"type": "` + document.OCIContainer + `"}}`)
			reply, err := exchange[document.Response](asking, f, u, nil, http.MethodPost, "/request", question, f.onward(asking, nil)...)
			mutex.Lock()
			defer mutex.Unlock()
			if outcomes[u.Name] = ""; errors.As(err, new(*outageError)) { // to be asked for credentials is an answer
				outcomes[u.Name] = err.Error()
			} else if err == nil && reply.Result == "" {
				outcomes[u.Name] = "its reply is not a planner's"
			}
		})
	}
	group.Wait()
	return true, f.note(ctx, outcomes, true)
}

// Retry implements api.Monitor.
func (f *Federation) Retry(ctx context.Context, _ identity.Identity, name string) (bool, error) {
	return f.probe(ctx, func(other string) bool { return other == name })
}

// Health implements api.Monitor.
func (f *Federation) Health(ctx context.Context, _ identity.Identity) (all []document.Health, _ error) {
	members, err := f.upstreams(ctx)
	if err != nil {
		return nil, err
	}
	failing, err := f.failures(ctx)
	for _, u := range members {
		last := failing[u.Name]
		all = append(all, document.Health{Name: u.Name, Kind: plannerapi.UpstreamKind, OK: last.Error+u.unknown == "", Error: cmp.Or(u.unknown, last.Error), Retry: last.Retry})
	}
	return all, err
}
