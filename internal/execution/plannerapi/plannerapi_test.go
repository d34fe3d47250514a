package plannerapi_test

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/flowtest"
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
	for _, route := range append(allRoutes(), flowtest.New(t, flowtest.Options{}).OtherRoutes...) {
		served = append(served, route.Method+" "+route.Path)
	}
	for _, route := range new(vospaceapi.Service).UserRoutes(nil, nil) {
		served = append(served, route.Method+" "+document.SpaceRoot+strings.ReplaceAll(route.Path, "...", ""))
	}
	if slices.Sort(described); !slices.Equal(described, slices.Sorted(slices.Values(served))) {
		t.Errorf("the document has %v, and the server %v", described, served)
	}

	var codes []document.Code
	for _, code := range doc.Components.Schemas["Reason"].Value.Properties["code"].Value.Enum {
		codes = append(codes, document.Code(code.(string)))
	}
	if slices.Sort(codes); !slices.Equal(codes, slices.Sorted(maps.Keys(document.Meanings))) {
		t.Errorf("the document's reason codes %v are not those of document.Meanings", codes)
	}
}

func TestRepliesFollowAccept(t *testing.T) {
	s := mustServe(t)
	o := s.Offer(anyJob)
	for _, c := range []struct{ target, accept, want string }{
		{o.Href, "", "application/yaml"},
		{o.Href, "*/*", "application/yaml"},
		{o.Href, "text/html", "application/yaml"},
		{o.Href, "application/json, */*", "application/json"},
		{o.Href, "application/json;q=0.5, text/x-yaml", "application/yaml"},
		{o.Job, "", "text/xml; charset=utf-8"},
		{o.Job, "application/json;q=0", "text/xml; charset=utf-8"},
		{o.Job, "text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2", "text/xml; charset=utf-8"},
		{o.Job, "Application/YAML", "application/yaml"},
		{o.Job + "/results", "application/yaml", "application/yaml"},
		{"/jobs/", "", "text/xml; charset=utf-8"},
		{"/jobs", "application/yaml", "application/yaml"},
		{"/jobs/none", "", "application/problem+json"},
		{"/jobs/none", "application/yaml", "application/problem+yaml"},
	} {
		for _, method := range []string{get, http.MethodHead} {
			if got := s.Do(method, c.target, "", "Accept", c.accept); got.Header.Get("Content-Type") != c.want || (got.Body == "") != (method == http.MethodHead) {
				t.Errorf("%s %s for %q: got %+v, want %s", method, c.target, c.accept, got, c.want)
			}
		}
	}
}

func TestEveryRouteRefusesAWebPageAndUnknownCredentials(t *testing.T) {
	s := mustServe(t)
	o := s.Offer(anyJob)
	for _, route := range allRoutes() {
		path := strings.NewReplacer("{ident}", o.Ident, "{name}", "request", "{key}", "none").Replace(route.Path)
		for _, header := range [][]string{
			{"Host", "rebound.example.org"}, {"Host", "localhost.example.org"}, {"Host", "127.0.0.1.example.org:80"},
			{"Origin", "https://example.org"}, {"Origin", "null"}, {"Origin", "http://127.0.0.1:1"},
		} {
			if got := s.Do(route.Method, path, "status: ACCEPTED", header...); got.Status != http.StatusForbidden {
				t.Errorf("%s %s with %v: got %d, want 403", route.Method, route.Path, header, got.Status)
			}
		}
		got := s.Do(route.Method, path, "status: ACCEPTED", "Authorization", "Negotiate abc")
		if challenged := got.Status == http.StatusUnauthorized && got.Header.Get("WWW-Authenticate") != ""; challenged == (route.Access == httpapi.Anyone) {
			t.Errorf("%s %s with credentials: got %d", route.Method, route.Path, got.Status)
		}
	}
	if got := s.Do(post, o.Href, "status: ACCEPTED", "Sec-Fetch-Site", "cross-site"); got.Status != http.StatusForbidden {
		t.Errorf("a cross-site post: got %d, want 403", got.Status)
	}
	s.expectStatus(o, document.OfferOpen, document.Offered)

	for _, header := range [][]string{{"Host", "localhost:9000"}, {"Host", "[::1]"}, {"Origin", s.URL}} {
		if got := s.Do(get, o.Href, "", header...); got.Status != http.StatusOK {
			t.Errorf("%v: got %d, want it allowed", header, got.Status)
		}
	}
}

func TestAStoreThatFailsIsA500ThatTellsNothing(t *testing.T) {
	s := mustServe(t)
	o := s.Book(laterJob)
	testkit.Check(t, s.box.Bolt.Close())
	if got := s.Do(get, o.Job, ""); got.Status != http.StatusInternalServerError || strings.Contains(got.Body, "database") {
		t.Errorf("got %+v", got)
	}
	if got := s.Do(get, "/availability", "").Body; !strings.Contains(got, "<available>false</available>") {
		t.Errorf("got %s, want it unavailable", got)
	}
}
