package apitest

import (
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/testkit"
)

// fetch makes a call that follows redirects, for example to a bucket. It does not check the reply against the OpenAPI
// document. If no complete reply arrives, the status is 0 and the body is the text of the error.
func (c Caller) fetch(method, address, body string) Reply {
	c.T.Helper()
	request := testkit.Must(http.NewRequest(method, address, strings.NewReader(body)))
	if c.Authorization != "" && strings.HasPrefix(address, c.URL+"/") {
		request.Header.Set("Authorization", c.Authorization)
	}

	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return Reply{Body: err.Error()}
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	if err != nil {
		return Reply{Body: err.Error()}
	}
	return Reply{Status: response.StatusCode, Header: response.Header, Body: string(content)}
}

func (r Reply) succeeded() bool {
	return r.Status >= http.StatusOK && r.Status < http.StatusMultipleChoices
}

func (r Reply) describe() string {
	return http.StatusText(r.Status) + ": " + r.Body
}

// TryPut stores a file in the planner's VOSpace, in a folder that already exists.
// It returns what went wrong, or an empty string if the file was stored.
func (c Caller) TryPut(path, content string) (failure string) {
	// A VOSpace takes an upload in two calls. The first, to "synctrans", negotiates a transfer, and its reply has the URL for the
	// second. The target must be a vos:// URI, but the planner uses only its path, so any authority will do.
	target := testkit.Must(vos.Parse(path)).URI("any")
	query := url.Values{"TARGET": {target}, "DIRECTION": {vos.PushToVOSpace}, "PROTOCOL": {vos.HTTPPut}}
	negotiation := c.fetch(http.MethodGet, c.URL+"/vospace/synctrans?"+query.Encode(), "")
	if negotiation.Status != http.StatusOK {
		return negotiation.describe()
	}
	var transfer vos.Transfer
	if err := vos.Decode([]byte(negotiation.Body), &transfer); err != nil {
		return negotiation.describe()
	}

	upload := c.fetch(http.MethodPut, transfer.Protocols[0].Endpoint, content)
	if !upload.succeeded() {
		return upload.describe()
	}
	return ""
}

// Put is like TryPut, but ends the test if the file is not stored.
func (c Caller) Put(path, content string) {
	c.T.Helper()
	if failure := c.TryPut(path, content); failure != "" {
		c.T.Fatalf("%s: %s", path, failure)
	}
}

// ReadFile reads a file in the planner's VOSpace, by its path or its URI.
func (c Caller) ReadFile(path string) (content string, found bool) {
	address := testkit.Must(vos.Parse(path)).URL(c.URL+"/vospace/files", nil)
	reply := c.fetch(http.MethodGet, address, "")
	return reply.Body, reply.Status == http.StatusOK
}

// Remove deletes a file or a folder of the planner's VOSpace.
func (c Caller) Remove(path string) {
	c.T.Helper()
	address := testkit.Must(vos.Parse(path)).URL(c.URL+"/vospace/nodes", nil)
	reply := c.fetch(http.MethodDelete, address, "")
	if !reply.succeeded() {
		c.T.Fatalf("%s: got %d %s", path, reply.Status, reply.Body)
	}
}
