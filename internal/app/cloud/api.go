package cloud

import (
	"time"

	"github.com/aws/aws-lambda-go/lambda"

	"github.com/execplan/execplan/internal/app/cloud/apigateway"
	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/app/server/core"
	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// maxWait is the longest that a call may wait for a change. It leaves room under the gateway's time-out,
	// which is 29 seconds for a REST API and 30 for an HTTP API.
	maxWait = 20 * time.Second
	// maxUploadBytes keeps an upload under Lambda's limit on the size of an event, even after base64 has made the upload larger.
	maxUploadBytes = 4 << 20
	// passwordCacheTime is how long the secret with the users' passwords is used before it is read again.
	passwordCacheTime = time.Minute
)

// API builds a function that has all the routes of Home.NewServer. The gateway sends it only those in its row of lambdas.Functions.
func API(h *Home) (lambda.Handler, error) {
	s, err := h.NewServer()
	if err != nil {
		return nil, err
	}
	return apigateway.Function{Handler: s.NewHandler()}, nil
}

// Uplink builds the function that serves agents. It needs the blob store.
func Uplink(h *Home) (lambda.Handler, error) {
	c, err := core.New(h.Core)
	if err != nil {
		return nil, err
	}
	reports, err := c.NewReports()
	if err != nil {
		return nil, err
	}

	mux := agentapi.Handler(reports, c.Log)
	// This adds the route at which the ingress asks for the address of a live notebook.
	agentapi.MountDirectory(mux, reports.Notebook, c.Log)
	return apigateway.Function{Handler: mux}, nil
}

// NewServer builds the API of offers and jobs, with the registry and the federation.
func (h *Home) NewServer() (*server.Server, error) {
	c, err := core.New(h.Core)
	if err != nil {
		return nil, err
	}
	s, err := server.New(c, h.ServerOptions())
	if err != nil {
		return nil, err
	}
	s.API.RunnerProblem = h.RunnerProblem()
	return s, nil
}

// ServerOptions returns how users are served on AWS.
func (h *Home) ServerOptions() server.Options {
	url := h.Variable(manifest.URLVariable)
	space := h.SpaceWithoutBlobs()
	space.Blobs = h.Core.Blobs // This is nil in a function that was built without package withblobs.

	return server.Options{
		Settings:  h.Config,
		PublicURL: url,
		LinkURL:   url,
		Site:      document.SiteID(url),
		SignIn:    h.newVerifier(),
		Callers:   httpapi.Anonymous(h.Config.AWS.Anonymous),
		Outbound:  h.Outbound().GuardedTransport(),
		Space:     space,
		Limits: server.Limits{
			MaxWait:         maxWait,
			MaxLogBytes:     apigateway.MaxBodyBytes,
			MaxListingBytes: apigateway.MaxBodyBytes,
			MaxUploadBytes:  maxUploadBytes,
		},
	}
}

// newVerifier returns nil if the operator has set up no sign-in.
func (h *Home) newVerifier() *signin.Verifier {
	settings := signin.Config{
		Issuers:         h.Config.SignIn.Issuers,
		PasswordsMaxAge: passwordCacheTime,
		Clock:           h.Core.Clock,
		Log:             h.Core.Log,
	}
	// On AWS, htpasswd names a secret and not a file.
	if secret := h.Config.SignIn.Htpasswd; secret != "" {
		settings.Passwords = h.Secrets.Reader(secret)
	}
	return signin.New(settings)
}

// RunnerProblem says why no job can run. It is empty if jobs can run.
func (h *Home) RunnerProblem() string {
	if len(h.Config.AWS.Anonymous) == 0 && !h.Config.SignIn.Enabled() {
		return "nobody may run jobs here: neither signin nor aws.anonymous is set"
	}
	return ""
}
