package federation

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
)

// Trigger implements plannerapi.Federation. The key in the trigger's URL is the only proof needed, so no credentials are sent.
func (f *Federation) Trigger(ctx context.Context, ident, key string, fields map[string]string) (document.TriggerReply, error) {
	relayed, err := f.loadRemote(ctx, ident)
	if fault.CodeOf(err) == fault.NotFound {
		return document.TriggerReply{}, noSuchTrigger()
	}
	if err != nil {
		return document.TriggerReply{}, err
	}

	index := slices.IndexFunc(relayed.relay.TriggerRoutes, func(route string) bool {
		return relayed.relay.isSignature(key, triggerPurpose, route)
	})
	if index < 0 {
		return document.TriggerReply{}, noSuchTrigger()
	}

	body, _ := json.Marshal(fields) // A map of strings can always be encoded.
	reply, err := fetchDocument[document.TriggerReply](ctx, f, call{
		upstream: relayed.upstream,
		method:   http.MethodPost,
		route:    relayed.relay.TriggerRoutes[index],
		body:     body,
	})
	if err != nil {
		return document.TriggerReply{}, relayed.upstream.userError(err)
	}
	return reply, nil
}

// noSuchTrigger is the error for an unknown ident and also for a wrong key, so that a caller cannot find out which jobs exist.
func noSuchTrigger() error { return fault.New(fault.NotFound, "there is no such trigger") }
