package vospaceapi

import (
	"context"
	"errors"
	"io"
	"net/url"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// sourceOf returns the URL that a pullToVoSpace is to fetch.
func (s *Service) sourceOf(doc vos.Transfer) (string, error) {
	if s.Outside == nil {
		return "", vos.OperationNotSupported.New("this service calls no other; send the bytes with %s", vos.Push)
	}
	for _, protocol := range doc.Protocols {
		if u, err := url.Parse(protocol.Address()); err == nil && u.Host != "" && len(protocol.Endpoint) <= 16<<10 && (protocol.URI == vos.HTTPGet || protocol.URI == vos.HTTPSGet) {
			return protocol.Address(), nil
		}
	}
	return "", vos.ProtocolNotSupported.New("give %s or %s, with the file's URL as its endpoint", vos.HTTPGet, vos.HTTPSGet)
}

// fetches are the transfers whose bytes this process is fetching. Each channel is closed when its fetch ends.
type fetches struct {
	mutex   sync.Mutex
	running map[string]chan struct{}
	owned   map[string]int
}

const (
	maxFetches, maxOwned = 128, 32
	// fetchPatience is how long a look at a transfer waits for it, so that a small file takes one look.
	fetchPatience = 200 * time.Millisecond
)

// fetch sees to it that a running pullToVoSpace is under way. So one that a restart has cut off begins again when it is next looked at.
func (s *Service) fetch(ctx context.Context, x tree.Transfer) (ended bool) {
	if x.Source == "" || x.Phase != tree.Executing || s.Outside == nil {
		return false
	}
	f := &s.fetches
	f.mutex.Lock()
	done := f.running[x.ID]
	if done == nil && len(f.running) < maxFetches && f.owned[x.Owner] < maxOwned {
		if done = make(chan struct{}); f.running == nil {
			f.running, f.owned = map[string]chan struct{}{}, map[string]int{}
		}
		f.running[x.ID] = done
		f.owned[x.Owner]++
		go func() {
			s.download(context.WithoutCancel(ctx), x)
			f.mutex.Lock()
			defer f.mutex.Unlock()
			delete(f.running, x.ID)
			f.owned[x.Owner]--
			close(done)
		}()
	}
	f.mutex.Unlock()
	select {
	case <-done:
		return true
	case <-time.After(fetchPatience):
		return false
	}
}

func (s *Service) download(ctx context.Context, x tree.Transfer) {
	err := transfer.Mover{}.Watched(ctx, func(ctx context.Context, alive func()) error {
		content, err := web.Client{Via: s.Outside}.Get(ctx, x.Source, transfer.Resume{})
		if err != nil {
			return err
		}
		defer content.Close()
		_, err = s.Space.Receive(ctx, x, io.TeeReader(content, transfer.Heartbeat(alive)), content.Size, content.Sum)
		return err
	})
	if err == nil {
		return
	} else if !errors.As(err, new(*vos.Fault)) {
		err = vos.TransferFailed.New("the bytes could not be fetched: %s", fault.Clip(err.Error(), 500))
	}
	if err := s.Space.Fail(ctx, x.ID, err); err != nil {
		s.Log.ErrorContext(ctx, "a transfer that failed could not be ended", "error", err)
	}
}
