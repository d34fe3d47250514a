package plannerapi_test

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/servertest"
	"github.com/execplan/execplan/internal/vospace/vospaceapi"
)

func TestTheServedOpenAPIDocumentIsValidAndComplete(t *testing.T) {
	s := mustServe(t)
	doc, err := openapi3.NewLoader().LoadFromData([]byte(s.Do(get, "/openapi.json", "").Body))
	testkit.Check(t, err)
	testkit.Check(t, doc.Validate(t.Context()))

	var described, served []string
	for path, item := range doc.Paths.Map() {
		for method := range item.Operations() {
			described = append(described, method+" "+path)
		}
	}
	otherRoutes := servertest.NewWithFlows(t, servertest.FlowOptions{}).OtherRoutes
	for _, route := range append(allRoutes(), otherRoutes...) {
		served = append(served, route.Method+" "+route.Path)
	}
	for _, route := range new(vospaceapi.Service).UserRoutes(nil, nil) {
		served = append(served, route.Method+" "+document.VOSpaceRoot+strings.ReplaceAll(route.Path, "...", ""))
	}
	slices.Sort(described)
	slices.Sort(served)
	testkit.Equal(t, "routes in the document", described, served)

	var codes []document.Code
	for _, code := range doc.Components.Schemas["Reason"].Value.Properties["code"].Value.Enum {
		codes = append(codes, document.Code(code.(string)))
	}
	slices.Sort(codes)
	testkit.Equal(t, "reason codes in the document", codes, slices.Sorted(maps.Keys(document.Meanings)))
}

func TestRepliesFollowAccept(t *testing.T) {
	s := mustServe(t)
	offer := s.Offer(anyJob)
	cases := []struct{ target, accept, want string }{
		{offer.Href, "", "application/yaml"},
		{offer.Href, "*/*", "application/yaml"},
		{offer.Href, "text/html", "application/yaml"},
		{offer.Href, "application/json, */*", "application/json"},
		{offer.Href, "application/json;q=0.5, text/x-yaml", "application/yaml"},
		{offer.Job, "", "text/xml; charset=utf-8"},
		{offer.Job, "application/json;q=0", "text/xml; charset=utf-8"},
		{offer.Job, "text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2", "text/xml; charset=utf-8"},
		{offer.Job, "Application/YAML", "application/yaml"},
		{offer.Job + "/results", "application/yaml", "application/yaml"},
		{"/jobs/", "", "text/xml; charset=utf-8"},
		{"/jobs", "application/yaml", "application/yaml"},
		{"/jobs/none", "", "application/problem+json"},
		{"/jobs/none", "application/yaml", "application/problem+yaml"},
	}
	for _, tc := range cases {
		for _, method := range []string{get, http.MethodHead} {
			got := s.Do(method, tc.target, "", "Accept", tc.accept)
			what := fmt.Sprintf("%s %s for %q", method, tc.target, tc.accept)
			testkit.Equal(t, what+": Content-Type", got.Header.Get("Content-Type"), tc.want)
			testkit.Equal(t, what+": has a body", got.Body != "", method == get)
		}
	}
}

func TestEveryRouteRefusesAWebPageAndUnknownCredentials(t *testing.T) {
	s := mustServe(t)
	offer := s.Offer(anyJob)
	foreignHeaders := [][]string{
		{"Host", "rebound.example.org"},
		{"Host", "localhost.example.org"},
		{"Host", "127.0.0.1.example.org:80"},
		{"Origin", "https://example.org"},
		{"Origin", "null"},
		{"Origin", "http://127.0.0.1:1"},
	}
	for _, route := range allRoutes() {
		path := fillPath(route, offer.Ident, "none")
		for _, header := range foreignHeaders {
			if got := s.Do(route.Method, path, "status: ACCEPTED", header...); got.Status != http.StatusForbidden {
				t.Errorf("%s %s with %v: got %d, want 403", route.Method, route.Path, header, got.Status)
			}
		}
		got := s.Do(route.Method, path, "status: ACCEPTED", "Authorization", "Negotiate abc")
		challenged := got.Status == http.StatusUnauthorized && got.Header.Get("WWW-Authenticate") != ""
		needsSignIn := route.Access != httpapi.Anyone
		if challenged != needsSignIn {
			t.Errorf("%s %s with credentials: got %d", route.Method, route.Path, got.Status)
		}
	}
	if got := s.Do(post, offer.Href, "status: ACCEPTED", "Sec-Fetch-Site", "cross-site"); got.Status != http.StatusForbidden {
		t.Errorf("a cross-site post: got %d, want 403", got.Status)
	}
	s.expectStatus(offer, document.OfferOpen, document.Offered)

	for _, header := range [][]string{{"Host", "localhost:9000"}, {"Host", "[::1]"}, {"Origin", s.URL}} {
		if got := s.Do(get, offer.Href, "", header...); got.Status != http.StatusOK {
			t.Errorf("%v: got %d, want it allowed", header, got.Status)
		}
	}
}

func TestAStoreThatFailsIsA500ThatTellsNothing(t *testing.T) {
	s := mustServe(t)
	offer := s.Book(laterJob)
	testkit.Check(t, s.core.Bolt.Close())
	if got := s.Do(get, offer.Job, ""); got.Status != http.StatusInternalServerError || strings.Contains(got.Body, "database") {
		t.Errorf("got %+v", got)
	}
	if got := s.Do(get, "/availability", "").Body; !strings.Contains(got, "<available>false</available>") {
		t.Errorf("got %s, want it unavailable", got)
	}
}
