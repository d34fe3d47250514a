package federation_test

import (
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

// provider is an OpenID provider at which the tests' users sign in.
type provider struct {
	*apitest.Provider
	t *testing.T
}

func newProvider(t *testing.T) provider {
	server := apitest.NewProvider(t)
	server.Now = testkit.NewClock().Now
	return provider{Provider: server, t: t}
}

// config returns the line of configuration that makes a planner trust the provider.
func (p provider) config() string {
	return "signin: {oidc: {issuer: '" + p.URL + "', client: execplan}}\n"
}

// signIn returns a caller of the site who is signed in as the named user.
func (p provider) signIn(site *servertest.Site, name string) apitest.Caller {
	return apitest.Caller{T: p.t, URL: site.URL, Authorization: "Bearer " + p.Token(name, nil)}
}

func TestNoCredentialReachesAnUpstreamThatItIsNotFor(t *testing.T) {
	const gatewayIssuer = "ivo://top.test/planner"
	provider := newProvider(t)
	open := newUpstream(t, "open", 1)
	trusted := servertest.New(t).Configure(provider.config() + "name: trusted")
	minted := servertest.New(t)
	gateway := newGateway(t, provider.config()+`authority: top.test
federation:
  upstreams:
    - {name: o, url: %s}
    - {name: t, url: %s, credentials: forward, secrets: true}
    - {name: m, url: %s, credentials: token, users: {'%s#vera': rubin}}`, open.URL, trusted.URL, minted.URL, provider.URL)
	publicKey := gateway.Do(http.MethodGet, "/signin/key", "").Body
	minted.Configure(fmt.Sprintf("name: minted\nsignin: {tokens: {issuer: '%s', audience: '%s', keys: [%s]}}",
		gatewayIssuer, minted.URL, publicKey))
	vera := provider.signIn(gateway, "vera")
	token := strings.TrimPrefix(vera.Authorization, "Bearer ")

	offers := vera.Plan(anyJob + "authentication: {type: oidc, spec: {token: " + token + "}}").Offers
	index := slices.IndexFunc(offers, func(offer document.Offer) bool { return offer.Platform.Name == "minted" })
	offer := offers[index]
	vera.Do(http.MethodPost, offer.Href, "status: ACCEPTED")
	upstreamJob, err := minted.Sandbox.Job(t.Context(), identity.Identity{Issuer: gatewayIssuer, Subject: "rubin"}, offer.Ident)
	testkit.Check(t, err)
	testkit.Equal(t, "status of the job on the upstream", upstreamJob.Status, document.Pending)
	testkit.Equal(t, "owner of the job on the gateway", vera.Job(offer.Ident).Owner, provider.URL+"#vera")

	ada := provider.signIn(gateway, "ada")
	testkit.Equal(t, "platforms of a user who is not mapped", platforms(ada.Plan(anyJob)), "t>trusted o>open")

	response := vera.Plan("executable: {spec: {image: a.test/b, login: {username: me, password: marker-secret}}}")
	testkit.Equal(t, "platforms for a request with a secret", platforms(response), "t>trusted")
	testkit.Equal(t, "number of its warnings", len(response.Warnings), 2)

	for site, isTrusted := range map[*servertest.Site]bool{open: false, minted: false, trusted: true} {
		calls := fmt.Sprint(site.Front.Calls())
		testkit.Equal(t, "whether the token is in "+calls, strings.Contains(calls, token), isTrusted)
		testkit.Equal(t, "whether the secret is in "+calls, strings.Contains(calls, "marker-secret"), isTrusted)
	}
}

func TestASharedAccountsFilesAreOutOfReachUnderEitherNameOfItsPlanner(t *testing.T) {
	provider := newProvider(t)
	upstream := newUpstream(t, "up", 1)
	upstreamURL := testkit.Must(url.Parse(upstream.URL))
	proxy := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(upstreamURL) }}
	alias := servertest.Serve(t, outbound.WrapReverseProxy(proxy).ServeHTTP)
	gateway := newGateway(t, provider.config()+"federation: {upstreams: [%s]}", alias)
	vera := provider.signIn(gateway, "vera")

	for _, address := range []string{alias, upstream.URL} {
		storage := "{name: d, type: vospace-storage, spec: {endpoint: '" + address + "/vospace', path: /local}}"
		response := vera.Plan(anyJob + "resources: {storage: " + storage + "}")
		testkit.Equal(t, "number of offers for storage at "+address, len(response.Offers), 0)
		expectContains(t, "reasons and warnings", fmt.Sprint(response.Reasons, response.Warnings), "no area of your own")
	}
}

func TestOneUserCannotReachAnothersJobThroughTheProxy(t *testing.T) {
	provider := newProvider(t)
	upstream := newUpstream(t, "up", 1) // It has no sign-in, so it cannot tell the users apart.
	gateway := newGateway(t, provider.config()+"federation: {upstreams: [%s]}", upstream.URL)
	vera := provider.signIn(gateway, "vera")
	ada := provider.signIn(gateway, "ada")
	offer := vera.Book(anyJob)

	fillPattern := strings.NewReplacer("{ident}", offer.Ident, "{name}", "request")
	for _, route := range new(plannerapi.API).Routes() {
		if !strings.Contains(route.Path, "{ident}") || route.Access != httpapi.Users {
			continue
		}
		body := "PHASE=ABORT&EXECUTIONDURATION=1&DESTRUCTION=2027-01-01T00:00Z"
		if strings.HasPrefix(route.Path, "/offers") {
			body = "status: REJECTED"
		}
		reply := ada.Do(route.Method, fillPattern.Replace(route.Path), body)
		testkit.Equal(t, "status of "+route.Method+" "+route.Path, reply.Status, http.StatusNotFound)
	}
	testkit.Equal(t, "status of the job", vera.Job(offer.Ident).Status, document.Pending)
	testkit.Equal(t, "jobs of the owner", listedIdents(vera), []string{offer.Ident})
	testkit.Equal(t, "jobs of the other user", listedIdents(ada), nil)

	reply := vera.Do(http.MethodGet, offer.Job+"/results/a?at=am9icw&key=", "")
	testkit.Equal(t, "status of a result's URL that we did not sign", reply.Status, http.StatusNotFound)

	response := ada.Plan(anyJob + scenario.MountedStorage("r", "vospace-storage", "path: /local/jobs, endpoint: "+upstream.URL+"/vospace"))
	testkit.Equal(t, "number of offers for the upstream's own storage", len(response.Offers), 0)
}
