package plannerapi

import (
	"context"
	"net/http"
	"strings"

	"github.com/execplan/execplan/internal/model/identity"
)

// PortalRoot is where the portal has its pages, but for its first.
const PortalRoot = "/portal"

// Screen refuses for a page what the API would refuse for any route. It returns the planner's URL as the caller knows it.
func (a *API) Screen(w http.ResponseWriter, r *http.Request) (base string, ok bool) {
	c := a.newCall(w, r)
	err := a.screen(c)
	if err != nil {
		a.refuse(c, err)
	}
	return c.base, err == nil
}

// behalf is what another part of the planner knows of a call that it makes.
type behalf struct {
	who  *identity.Identity
	base string
}

type behalfKey struct{}

// OnBehalf returns the context of a call that is made within the planner, for someone who reaches it at base.
// Unless who is nil, they have been proved by other means.
func OnBehalf(ctx context.Context, who *identity.Identity, base string) context.Context {
	return context.WithValue(ctx, behalfKey{}, behalf{who, base})
}

type backgroundKey struct{}

// InBackground returns the context of a call that the planner makes at its own pace, and that so counts towards nobody's rate.
func InBackground(ctx context.Context) context.Context {
	return context.WithValue(ctx, backgroundKey{}, true)
}

// wantsPage reports whether a browser has opened a job's URL. Java's clients of UWS also ask for HTML first, and then for GIFs.
func (c *call) wantsPage(route Route) bool {
	return route.Method == http.MethodGet && route.Path == "/jobs/{ident}" && c.prefers(asXML, asYAML, asJSON, "html") == "html" &&
		c.Header.Get("Authorization") == "" && !strings.Contains(c.Header.Get("Accept"), "image/gif")
}
