package cloud

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/aws/aws-lambda-go/lambda"

	"github.com/execplan/execplan/internal/app/cloud/apigateway"
	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// longestWait leaves room under the gateway's time-out of 29 seconds.
	longestWait = 20 * time.Second
	// largestLog leaves room under Lambda's limit on a reply, once it is in base64.
	largestLog = apigateway.LargestBody
)

// API builds a function that serves users. Which routes reach it is the gateway's choice.
func API(h *Home) lambda.Handler {
	users, site := h.Site()
	return apigateway.Function{Handler: users.Server.Handler(users.Routes(), site.Routes)}
}

// Site returns the interface for users, with the capabilities around the core.
func (h *Home) Site() (*plannerapi.API, server.Site) {
	users := h.API()
	return users, server.Join(users, h.Config, h.Service, users.Server.URL, h.Outbound().Transport())
}

// Swept returns a function that serves the gateway, and that also does some work each time the sweep comes.
func Swept(handler http.Handler, work func(context.Context) error) lambda.Handler {
	return swept{apigateway.Function{Handler: handler}, work}
}

type swept struct {
	apigateway.Function
	work func(context.Context) error
}

func (f swept) Invoke(ctx context.Context, payload []byte) ([]byte, error) {
	var event struct{ Sweep bool }
	if json.Unmarshal(payload, &event) == nil && event.Sweep {
		return nil, f.work(ctx)
	}
	return f.Function.Invoke(ctx, payload)
}

// API returns the interface for users.
func (h *Home) API() *plannerapi.API {
	settings := signin.Config{Issuers: h.Config.SignIn.Issuers, PasswordsKept: time.Minute, Clock: h.Service.Clock, Log: h.Service.Log}
	if secret := h.Config.SignIn.Htpasswd; secret != "" {
		settings.Passwords = h.Secrets.Reader(secret)
	}
	users := server.NewAPI(service.New(h.Service), &httpapi.Server{
		URL:     h.Setting(manifest.URLVariable),
		MaxWait: longestWait,
		SignIn:  signin.New(settings),
		Callers: httpapi.Anonymous(h.Config.AWS.Anonymous),
		Log:     h.Service.Log,
	})
	users.MaxLogBytes = largestLog
	users.Site = document.SiteOf(users.Server.URL)
	if len(h.Config.AWS.Anonymous) == 0 && users.Server.SignIn == nil {
		users.RunnerProblem = "nobody may run jobs here: neither signin nor aws.anonymous is set"
	}
	return users
}

// Uplink builds the function that serves agents.
func Uplink(h *Home) lambda.Handler {
	planner := service.New(h.Service)
	mux := agentapi.Handler(planner, h.Service.Log)
	agentapi.MountDirectory(mux, planner.Notebook, h.Service.Log)
	return apigateway.Function{Handler: mux}
}
