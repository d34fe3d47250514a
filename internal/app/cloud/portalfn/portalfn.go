// Package portalfn is the portal function. It contains the whole API, so that a page takes only one call of Lambda.
package portalfn

import (
	"github.com/aws/aws-lambda-go/lambda"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/apigateway"
	"github.com/execplan/execplan/internal/app/cloud/flowsfn"
	"github.com/execplan/execplan/internal/app/server/pages"
)

// Build is the function's cloud.Builder. It needs the blob store.
func Build(h *cloud.Home) (lambda.Handler, error) {
	s, err := flowsfn.NewServer(h)
	if err != nil {
		return nil, err
	}
	handler, err := pages.NewHandler(s)
	if err != nil {
		return nil, err
	}
	return apigateway.Function{Handler: handler}, nil
}
