package testkit

import (
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/vos"
)

// fetch follows redirects, as to a bucket.
func (c Caller) fetch(method, address, body string) (status int, _ string) {
	c.T.Helper()
	request := Must(http.NewRequest(method, address, strings.NewReader(body)))
	if c.Authorization != "" && strings.HasPrefix(address, c.URL+"/") {
		request.Header.Set("Authorization", c.Authorization)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, err.Error()
	}
	return response.StatusCode, string(content)
}

// TryPut stores a file in the planner's VOSpace, in a container that exists. It returns what went wrong, if anything did.
func (c Caller) TryPut(path, content string) (failure string) {
	query := url.Values{"TARGET": {Must(vos.Parse(path)).URI("any")}, "DIRECTION": {vos.Push}, "PROTOCOL": {vos.HTTPPut}}
	status, said := c.fetch(http.MethodGet, c.URL+"/vospace/synctrans?"+query.Encode(), "")
	var details vos.Transfer
	if status == http.StatusOK && vos.Decode([]byte(said), &details) == nil {
		if status, said = c.fetch(http.MethodPut, details.Protocols[0].Endpoint, content); status/100 == 2 {
			return ""
		}
	}
	return http.StatusText(status) + ": " + said
}

// Put is TryPut for a file that must be stored.
func (c Caller) Put(path, content string) {
	c.T.Helper()
	if failure := c.TryPut(path, content); failure != "" {
		c.T.Fatalf("%s: %s", path, failure)
	}
}

// File reads one of the planner's VOSpace, by its path or its URI.
func (c Caller) File(path string) (content string, found bool) {
	status, content := c.fetch(http.MethodGet, Must(vos.Parse(path)).URL(c.URL+"/vospace/files", nil), "")
	return content, status == http.StatusOK
}

// Remove deletes a node of the planner's VOSpace.
func (c Caller) Remove(path string) {
	c.T.Helper()
	if status, said := c.fetch(http.MethodDelete, Must(vos.Parse(path)).URL(c.URL+"/vospace/nodes", nil), ""); status/100 != 2 {
		c.T.Fatalf("%s: got %d %s", path, status, said)
	}
}
