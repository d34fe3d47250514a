package server_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

// releasedAPI returns the OpenAPI document of the last release, with the types that JSON gives its values.
func releasedAPI(t *testing.T) map[string]any {
	var document any
	testkit.Check(t, yaml.Unmarshal(testkit.Must(os.ReadFile(testkit.RepoPath("testdata", "released", "openapi.yaml"))), &document))
	var asJSON map[string]any
	testkit.Check(t, json.Unmarshal(testkit.Must(json.Marshal(document)), &asJSON))
	return asJSON
}

func TestTheAPIKeepsAllThatWasReleased(t *testing.T) {
	planner := servertest.New(t).Configure("name: test")
	served := apitest.Expect[map[string]any](planner.Caller, http.StatusOK, http.MethodGet, "/openapi.json", "")
	for _, broken := range breaks(releasedAPI(t), served) {
		t.Error(broken)
	}
}

func TestABreakOfTheAPIIsFound(t *testing.T) {
	schema := func(api map[string]any, name string) map[string]any { return at(api, "components", "schemas", name) }
	for name, c := range map[string]struct {
		change  func(api map[string]any)
		isBreak bool
	}{
		"a route is removed":  {func(api map[string]any) { delete(at(api, "paths"), "/quota") }, true},
		"a method is removed": {func(api map[string]any) { delete(at(api, "paths", "/jobs/{ident}"), "delete") }, true},
		"a field is removed":  {func(api map[string]any) { delete(at(schema(api, "Job"), "properties"), "exitcode") }, true},
		"a type changes":      {func(api map[string]any) { at(schema(api, "Job"), "properties", "exitcode")["type"] = "string" }, true},
		"a parameter becomes required": {func(api map[string]any) {
			list := at(api, "paths", "/jobs", "get")
			list["parameters"] = append(list["parameters"].([]any), map[string]any{"name": "new", "in": "query", "required": true})
		}, true},
		"a request needs a field more": {func(api map[string]any) { schema(api, "Request")["required"] = []any{"name"} }, true},
		"a route is added":             {func(api map[string]any) { at(api, "paths")["/new"] = map[string]any{} }, false},
		"a field is added": {func(api map[string]any) {
			at(schema(api, "Job"), "properties")["new"] = map[string]any{}
		}, false},
		"a summary is reworded": {func(api map[string]any) { at(api, "paths", "/quota", "get")["summary"] = "New" }, false},
	} {
		t.Run(name, func(t *testing.T) {
			changed := releasedAPI(t)
			c.change(changed)
			if found := breaks(releasedAPI(t), changed); (len(found) > 0) != c.isBreak {
				t.Errorf("found the breaks %q, want any: %v", found, c.isBreak)
			}
		})
	}
}

// at returns the mapping that a path of keys leads to.
func at(mapping map[string]any, keys ...string) map[string]any {
	for _, key := range keys {
		mapping, _ = mapping[key].(map[string]any)
	}
	return mapping
}

// breaks lists what would stop a client that was written against the released document from working with the current one.
func breaks(released, current map[string]any) []string {
	found := lost("paths", released["paths"], current["paths"])
	found = append(found, lost("components", released["components"], current["components"])...)

	for path := range at(released, "paths") {
		for method := range at(released, "paths", path) {
			found = append(found, newDemands(released, current, path, method)...)
		}
	}
	return found
}

// newDemands lists what one operation requires in the current document, and did not require in the released one.
func newDemands(released, current map[string]any, path, method string) []string {
	var found []string
	before := demands(released, path, method)
	for _, demand := range demands(current, path, method) {
		if !slices.Contains(before, demand) {
			found = append(found, fmt.Sprintf("%s %s now requires %s", method, path, demand))
		}
	}
	return found
}

// prose are the keys whose text is only for people to read.
var prose = []string{"description", "summary", "title", "example"}

// lost lists what the released part of a document has, and the current one has not.
func lost(where string, released, current any) []string {
	var found []string
	switch released := released.(type) {
	case map[string]any:
		fields, isMapping := current.(map[string]any)
		if !isMapping {
			return []string{where + " is gone"}
		}
		for key, value := range released {
			if _, isText := value.(string); !isText || !slices.Contains(prose, key) {
				found = append(found, lost(where+"."+key, value, fields[key])...)
			}
		}
	case []any:
		items, _ := current.([]any)
		for _, item := range released {
			holdsItem := func(candidate any) bool { return len(lost(where, item, candidate)) == 0 }
			if !slices.ContainsFunc(items, holdsItem) {
				found = append(found, fmt.Sprintf("%s has lost %v", where, item))
			}
		}
	default:
		if released != current {
			found = append(found, fmt.Sprintf("%s was %v, and is %v", where, released, current))
		}
	}
	return found
}

// demands lists the parameters and the top-level fields of the body that a caller of an operation must send.
func demands(api map[string]any, path, method string) []string {
	var required []string
	for _, holder := range []map[string]any{at(api, "paths", path), at(api, "paths", path, method)} {
		parameters, _ := holder["parameters"].([]any)
		for _, listed := range parameters {
			if parameter := resolve(api, listed); parameter["required"] == true {
				required = append(required, fmt.Sprint("the parameter ", parameter["name"]))
			}
		}
	}

	body := resolve(api, at(api, "paths", path, method)["requestBody"])
	if body["required"] == true {
		required = append(required, "a body")
	}
	for mediaType := range at(body, "content") {
		if !strings.Contains(mediaType, "json") && !strings.Contains(mediaType, "yaml") {
			continue
		}
		fields, _ := resolve(api, at(body, "content", mediaType)["schema"])["required"].([]any)
		for _, field := range fields {
			required = append(required, fmt.Sprint("the field ", field))
		}
	}
	return required
}

// resolve returns a mapping, or what it refers to if it is a reference.
func resolve(api map[string]any, value any) map[string]any {
	mapping, _ := value.(map[string]any)
	if reference, isReference := mapping["$ref"].(string); isReference {
		return at(api, strings.Split(strings.TrimPrefix(reference, "#/"), "/")...)
	}
	return mapping
}
