package cloud

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/aws/aws-lambda-go/lambda"

	"github.com/execplan/execplan/internal/adapter/gateway"
	"github.com/execplan/execplan/internal/api"
	"github.com/execplan/execplan/internal/document"
	"github.com/execplan/execplan/internal/service"
	"github.com/execplan/execplan/internal/signin"
	"github.com/execplan/execplan/internal/site"
	"github.com/execplan/execplan/internal/uplink"
)

const (
	// longestWait leaves room under the gateway's time-out of 29 seconds.
	longestWait = 20 * time.Second
	// largestLog leaves room under Lambda's limit on a reply, once it is in base64.
	largestLog = gateway.LargestBody
)

// API builds a function that serves users. Which routes reach it is the gateway's choice.
func API(h *Home) lambda.Handler {
	users, _ := h.Site()
	return gateway.Function{Handler: users.Handler()}
}

// Site returns the interface for users, with the capabilities around the core.
func (h *Home) Site() (*api.API, site.Site) {
	users := h.API()
	return users, site.Join(users, h.Config, h.Service, users.URL, h.Outbound().Transport())
}

// Swept returns a function that serves the gateway, and that also does some work each time the sweep comes.
func Swept(handler http.Handler, work func(context.Context) error) lambda.Handler {
	return swept{gateway.Function{Handler: handler}, work}
}

type swept struct {
	gateway.Function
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
func (h *Home) API() *api.API {
	settings := signin.Config{Issuers: h.Config.SignIn.Issuers, PasswordsKept: time.Minute, Clock: h.Service.Clock, Log: h.Service.Log}
	if secret := h.Config.SignIn.Htpasswd; secret != "" {
		settings.Passwords = h.Secrets.Reader(secret)
	}
	users := &api.API{
		Service: service.New(h.Service), Log: h.Service.Log, SignIn: signin.New(settings), Callers: api.Anonymous(h.Config.AWS.Anonymous),
		URL: h.Setting(URLVariable), LongestWait: longestWait, LargestLog: largestLog,
	}
	users.Site = document.SiteOf(users.URL)
	if len(h.Config.AWS.Anonymous) == 0 && users.SignIn == nil {
		users.Trouble = "nobody may run jobs here: neither signin nor aws.anonymous is set"
	}
	return users
}

// Uplink builds the function that serves agents.
func Uplink(h *Home) lambda.Handler {
	planner := service.New(h.Service)
	mux := uplink.Handler(planner, h.Service.Log)
	uplink.MountDirectory(mux, planner.Notebook, h.Service.Log)
	return gateway.Function{Handler: mux}
}
