package cloud

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/aws/aws-lambda-go/lambda"

	"github.com/execplan/execplan/internal/app/cloud/apigateway"
)

// WithSweep returns a function that serves the gateway's requests with handler. It calls sweep for each sweep event,
// which the stack sends on a schedule.
func WithSweep(handler http.Handler, sweep func(context.Context) error) lambda.Handler {
	return sweepingFunction{gateway: apigateway.Function{Handler: handler}, sweep: sweep}
}

type sweepingFunction struct {
	gateway apigateway.Function
	sweep   func(context.Context) error
}

func (f sweepingFunction) Invoke(ctx context.Context, payload []byte) ([]byte, error) {
	if isSweepEvent(payload) {
		return nil, f.sweep(ctx)
	}
	return f.gateway.Invoke(ctx, payload)
}

func isSweepEvent(payload []byte) bool {
	var event struct{ Sweep bool }
	err := json.Unmarshal(payload, &event)
	return err == nil && event.Sweep
}
