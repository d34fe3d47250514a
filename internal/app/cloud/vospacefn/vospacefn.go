// Package vospacefn is the vospace function. It serves users and agents, and cleans the space up when the sweep comes.
package vospacefn

import (
	"net/http"
	"time"

	"github.com/aws/aws-lambda-go/lambda"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/apigateway"
	"github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/vospace/vospaceapi"
)

// Build is the function's cloud.Builder. It needs the blob port.
func Build(h *cloud.Home) lambda.Handler {
	users := h.API()
	files := Service(h)
	mux := http.NewServeMux()
	files.MountForUsers(mux, users.Server, server.StorageQuota(users))
	files.MountForAgents(mux, users.Server.URL, service.New(h.Service).Reports.Admit)
	worker := background.Worker{Log: h.Service.Log, Periodic: []background.Periodic{files.Space.CleanupTask(cleanupTimeLimit)}}
	return cloud.Swept(mux, worker.Sweep)
}

// Service returns the VOSpace, with its bucket.
func Service(h *cloud.Home) *vospaceapi.Service {
	files := h.Space()
	files.Blobs = h.Service.Blobs
	return &vospaceapi.Service{Space: files, Authority: h.Config.SpaceAuthority(), MaxListingBytes: apigateway.LargestBody, Log: h.Service.Log}
}

// cleanupTimeLimit leaves room under the function's time-out for the tasks that are under way.
const cleanupTimeLimit = 20 * time.Second
