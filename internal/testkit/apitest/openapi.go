package apitest

import (
	"bytes"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/execplan/execplan/internal/testkit"
)

// OpenAPI returns the API's description, made strict: a field that it does not name is an error.
var OpenAPI = sync.OnceValue(loadOpenAPI)

func loadOpenAPI() *openapi3.T {
	path := testkit.RepoPath("internal", "execution", "plannerapi", "openapi.yaml")
	spec := testkit.Must(openapi3.NewLoader().LoadFromFile(path))
	for _, schema := range spec.Components.Schemas {
		forbidUnknownFields(schema.Value)
	}
	openapi3filter.RegisterBodyDecoder("application/problem+yaml", openapi3filter.YamlBodyDecoder)
	openapi3filter.RegisterBodyDecoder("text/xml", openapi3filter.PlainBodyDecoder)
	return spec
}

func forbidUnknownFields(schema *openapi3.Schema) {
	if len(schema.Properties) > 0 {
		schema.AdditionalProperties.Has = new(false)
	}
	for _, property := range schema.Properties {
		forbidUnknownFields(property.Value)
	}
	if schema.Items != nil {
		forbidUnknownFields(schema.Items.Value)
	}
}

// validateResponse checks a response against the OpenAPI document. path is relative to the planner's URL.
func validateResponse(request *http.Request, path string, response *http.Response, body []byte) error {
	if request.Method == http.MethodHead {
		return nil
	}
	route := findRoute(request.Method, strings.TrimSuffix(path, "/"))
	return openapi3filter.ValidateResponse(request.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: request, Route: route},
		Status:                 response.StatusCode,
		Header:                 response.Header,
		Body:                   io.NopCloser(bytes.NewReader(body)),
		Options:                &openapi3filter.Options{IncludeResponseStatus: true},
	})
}

// findRoute returns the description of a call. For a call that the document does not have, it allows only 404 and 405.
func findRoute(method, path string) *routers.Route {
	route := &routers.Route{Spec: OpenAPI(), Method: method}
	for template, item := range route.Spec.Paths.Map() {
		if matchesTemplate(template, path) {
			route.PathItem = item
			route.Operation = item.GetOperation(method)
		}
	}
	if route.Operation != nil {
		return route
	}

	problem := route.Spec.Components.Responses["NotFound"]
	refusals := openapi3.NewResponses(
		openapi3.WithStatus(http.StatusNotFound, problem),
		openapi3.WithStatus(http.StatusMethodNotAllowed, problem),
	)
	route.Operation = &openapi3.Operation{Responses: refusals}
	return route
}

// matchesTemplate reports whether a path fits a template such as "/jobs/{ident}".
// A parameter stands for one segment, except that a final {path} stands for any number of them, including none.
func matchesTemplate(template, path string) bool {
	want := strings.Split(template, "/")
	got := strings.Split(path, "/")
	if want[len(want)-1] == "{path}" {
		want = want[:len(want)-1]
		got = got[:min(len(got), len(want))]
	}
	return slices.EqualFunc(want, got, func(wantSegment, gotSegment string) bool {
		return wantSegment == gotSegment || strings.HasPrefix(wantSegment, "{")
	})
}
