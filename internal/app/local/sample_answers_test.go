package local

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"net/http"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

// answers is all that a planner says about what it has stored. Each URL in it starts with sampleURL.
type answers struct {
	// Documents holds the JSON reply of each route.
	Documents map[string]any `json:"documents"`
	// Logs holds the output of each job, by its ident.
	Logs map[string]string `json:"logs"`
	// Files holds the content of each file in the VOSpace, and Nodes the properties of each file and folder, by path.
	Files map[string]string            `json:"files"`
	Nodes map[string]map[string]string `json:"nodes"`
}

// readAnswers returns what a release answered about a sample.
func readAnswers(t *testing.T, sample string) answers {
	var all answers
	for _, path := range append(testkit.Must(filepath.Glob(sample+".*.json")), sample+".json") {
		// Decoding adds to the maps that are there.
		testkit.Check(t, disk.ReadJSON(path, &all))
	}
	return all
}

// askEverything reads every job, pipe, stage, workflow and node of the user "local".
func askEverything(caller apitest.Caller) answers {
	all := answers{
		Documents: map[string]any{},
		Logs:      map[string]string{},
		Files:     map[string]string{},
		Nodes:     map[string]map[string]string{},
	}
	for _, ident := range all.askList(caller, "jobs") {
		all.ask(caller, "/jobs/"+ident+"/results")
		all.Logs[ident] = caller.Logs(ident)
	}
	for _, ident := range all.askList(caller, "pipes") {
		all.ask(caller, "/pipes/"+ident+"/chunks")
	}
	all.askList(caller, "stages")
	all.askList(caller, "workflows")
	all.askNode(caller, vos.Path{"local"})
	return all
}

// siteField matches the one field that changes with the machine and the folder.
var siteField = regexp.MustCompile(`"site":"\w+"`)

func (a answers) ask(caller apitest.Caller, route string) any {
	text := apitest.Expect[json.RawMessage](caller, http.StatusOK, http.MethodGet, route, "")
	text = siteField.ReplaceAll(text, []byte(`"site":""`))
	text = bytes.ReplaceAll(text, []byte(caller.URL), []byte(sampleURL))

	var reply any
	testkit.Check(caller.T, json.Unmarshal(text, &reply))
	a.Documents[route] = reply
	return reply
}

// askList reads a list and each of its members, and returns their idents.
func (a answers) askList(caller apitest.Caller, name string) []string {
	var idents []string
	for _, member := range a.ask(caller, "/"+name).(map[string]any)[name].([]any) {
		ident := member.(map[string]any)["ident"].(string)
		a.ask(caller, "/"+name+"/"+ident)
		idents = append(idents, ident)
	}
	return idents
}

// askNode reads a node, and everything under it.
func (a answers) askNode(caller apitest.Caller, path vos.Path) {
	var node struct {
		Type       string `xml:"type,attr"`
		Properties []struct {
			URI   string `xml:"uri,attr"`
			Value string `xml:",chardata"`
		} `xml:"properties>property"`
		Children []struct {
			URI string `xml:"uri,attr"`
		} `xml:"nodes>node"`
	}
	reply := caller.Do(http.MethodGet, "/vospace/nodes"+path.Escaped(), "")
	testkit.Check(caller.T, xml.Unmarshal([]byte(reply.Body), &node))

	properties := map[string]string{"type": node.Type}
	for _, property := range node.Properties {
		properties[property.URI] = property.Value
	}
	a.Nodes[path.String()] = properties

	if !strings.HasSuffix(node.Type, "ContainerNode") {
		a.Files[path.String()], _ = caller.ReadFile(path.String())
	}
	for _, child := range node.Children {
		escapedName := child.URI[strings.LastIndex(child.URI, "/")+1:]
		a.askNode(caller, append(slices.Clone(path), testkit.Must(url.PathUnescape(escapedName))))
	}
}
