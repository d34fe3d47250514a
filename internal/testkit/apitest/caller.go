// Package apitest helps to test a planner over HTTP. It has a client that checks every reply against the OpenAPI
// document, a load generator, and the servers that a planner calls: an identity provider and a receiver of callouts.
package apitest

import (
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

// Caller calls a planner, and fails the test for any reply that the OpenAPI document does not describe.
type Caller struct {
	T   testing.TB
	URL string
	// Authorization is the value of the Authorization header. It is empty for a caller who does not sign in.
	Authorization string
}

// BasicAuth returns the Authorization header for a name and a password.
func BasicAuth(name, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(name+":"+password))
}

// Reply is an HTTP response whose body has been read.
type Reply struct {
	Status int
	Header http.Header
	Body   string
}

var noRedirectClient = &http.Client{
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Do makes a call, and does not follow redirects. target is a path or a whole URL.
// headers is a list of pairs: a name, its value, the next name, and so on.
func (c Caller) Do(method, target, body string, headers ...string) Reply {
	c.T.Helper()
	path := strings.TrimPrefix(target, c.URL)
	request := testkit.Must(http.NewRequest(method, c.URL+path, strings.NewReader(body)))
	if c.Authorization != "" {
		request.Header.Set("Authorization", c.Authorization)
	}
	for pair := range slices.Chunk(headers, 2) {
		name, value := pair[0], pair[1]
		request.Header.Set(name, value)
		if name == "Host" {
			request.Host = value // net/http sends this field, and ignores the header.
		}
	}

	response, err := noRedirectClient.Do(request)
	testkit.Check(c.T, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	testkit.Check(c.T, err)

	pathWithoutQuery := testkit.Must(url.Parse(path)).Path
	if err := validateResponse(request, pathWithoutQuery, response, content); err != nil {
		c.T.Errorf("%s %s: the reply breaks the OpenAPI document: %v", method, path, err)
	}
	return Reply{Status: response.StatusCode, Header: response.Header, Body: string(content)}
}

// PostForm posts a URL-encoded form.
func (c Caller) PostForm(target, form string) Reply {
	c.T.Helper()
	return c.Do(http.MethodPost, target, form, "Content-Type", "application/x-www-form-urlencoded")
}

// Expect makes a call that asks for JSON, and returns the decoded reply. It ends the test if the reply has another status.
func Expect[T any](c Caller, status int, method, target, body string) T {
	c.T.Helper()
	reply := c.Do(method, target, body, "Accept", "application/json")
	if reply.Status != status {
		c.T.Fatalf("%s %s with %q: got %d %s, want %d", method, target, body, reply.Status, reply.Body, status)
	}

	var decoded T
	testkit.Check(c.T, json.Unmarshal([]byte(reply.Body), &decoded))
	return decoded
}
