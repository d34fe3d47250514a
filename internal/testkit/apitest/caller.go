package apitest

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
)

// Caller calls a planner, and fails the test for any reply that the OpenAPI document does not describe.
type Caller struct {
	T   testing.TB
	URL string
	// Authorization is that header, if the caller signs in.
	Authorization string
}

// Basic returns the Authorization of a name and a password.
func Basic(name, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(name+":"+password))
}

// Reply is a whole reply.
type Reply struct {
	Status int
	Header http.Header
	Body   string
}

var plainClient = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

// Do makes a call. target is a path or a whole URL, and headers are names and values in turn.
func (c Caller) Do(method, target, body string, headers ...string) Reply {
	c.T.Helper()
	path := strings.TrimPrefix(target, c.URL)
	request := testkit.Must(http.NewRequest(method, c.URL+path, strings.NewReader(body)))
	if c.Authorization != "" {
		request.Header.Set("Authorization", c.Authorization)
	}
	for i := 0; i < len(headers); i += 2 {
		if request.Header.Set(headers[i], headers[i+1]); headers[i] == "Host" {
			request.Host = headers[i+1]
		}
	}
	response, err := plainClient.Do(request)
	testkit.Check(c.T, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	testkit.Check(c.T, err)
	if err := conforms(request, testkit.Must(url.Parse(path)).Path, response, content); err != nil {
		c.T.Errorf("%s %s: the reply breaks the OpenAPI document: %v", method, path, err)
	}
	return Reply{response.StatusCode, response.Header, string(content)}
}

// Form posts a form.
func (c Caller) Form(target, form string) Reply {
	c.T.Helper()
	return c.Do(http.MethodPost, target, form, "Content-Type", "application/x-www-form-urlencoded")
}

// Expect makes a call for JSON that must have the status, and returns the decoded reply.
func Expect[T any](c Caller, status int, method, target, body string) (v T) {
	c.T.Helper()
	reply := c.Do(method, target, body, "Accept", "application/json")
	if reply.Status != status {
		c.T.Fatalf("%s %s with %q: got %d %s, want %d", method, target, body, reply.Status, reply.Body, status)
	}
	testkit.Check(c.T, json.Unmarshal([]byte(reply.Body), &v))
	return v
}

// Plan sends a request.
func (c Caller) Plan(request string) document.Response {
	c.T.Helper()
	return Expect[document.Response](c, http.StatusOK, http.MethodPost, "/request", request)
}

// Offer returns the first offer for a request that must get one.
func (c Caller) Offer(request string) document.Offer {
	c.T.Helper()
	response := c.Plan(request)
	if len(response.Offers) == 0 {
		c.T.Fatalf("request:\n%s\ngot %+v, want an offer", request, response)
	}
	return response.Offers[0]
}

// Book accepts the first offer for a request.
func (c Caller) Book(request string) document.Offer {
	c.T.Helper()
	return Expect[document.Offer](c, http.StatusOK, http.MethodPost, c.Offer(request).Href, "status: ACCEPTED")
}

// Job reads a job.
func (c Caller) Job(ident string) document.Job {
	c.T.Helper()
	return Expect[document.Job](c, http.StatusOK, http.MethodGet, "/jobs/"+ident, "")
}

// Ended waits for a job to end.
func (c Caller) Ended(ident string) (j document.Job) {
	c.T.Helper()
	testkit.Eventually(c.T, "job "+ident+" ends", func() bool {
		j = Expect[document.Job](c, http.StatusOK, http.MethodGet, "/jobs/"+ident+"?WAIT=5", "")
		return j.Status.Ended()
	})
	return j
}

// Logs reads a job's output so far.
func (c Caller) Logs(ident string) string {
	c.T.Helper()
	return c.Do(http.MethodGet, "/jobs/"+ident+"/logs", "").Body
}

// AwaitLog waits until a job has printed text.
func (c Caller) AwaitLog(ident, text string) {
	c.T.Helper()
	testkit.Eventually(c.T, "job "+ident+" prints "+text, func() bool {
		j := c.Job(ident)
		printed := strings.Contains(c.Logs(ident), text)
		if !printed && j.Status.Ended() {
			c.T.Fatalf("the job ended %s (%+v) without printing %q: %q", j.Status, j.Reason, text, c.Logs(ident))
		}
		return printed
	})
}

// OpenAPI returns the API's description, made strict: a field that it does not name is an error.
var OpenAPI = sync.OnceValue(func() *openapi3.T {
	doc := testkit.Must(openapi3.NewLoader().LoadFromFile(testkit.Checkout("internal", "execution", "plannerapi", "openapi.yaml")))
	for _, schema := range doc.Components.Schemas {
		forbidUnnamed(schema.Value)
	}
	openapi3filter.RegisterBodyDecoder("application/problem+yaml", openapi3filter.YamlBodyDecoder)
	openapi3filter.RegisterBodyDecoder("text/xml", openapi3filter.PlainBodyDecoder)
	return doc
})

func forbidUnnamed(schema *openapi3.Schema) {
	if len(schema.Properties) > 0 {
		schema.AdditionalProperties.Has = new(false)
	}
	for _, property := range schema.Properties {
		forbidUnnamed(property.Value)
	}
	if schema.Items != nil {
		forbidUnnamed(schema.Items.Value)
	}
}

func conforms(request *http.Request, path string, response *http.Response, body []byte) error {
	if request.Method == http.MethodHead {
		return nil
	}
	route := &routers.Route{Spec: OpenAPI(), Method: request.Method}
	for template, item := range route.Spec.Paths.Map() {
		if matches(template, strings.TrimSuffix(path, "/")) {
			route.PathItem, route.Operation = item, item.GetOperation(request.Method)
		}
	}
	if route.Operation == nil {
		// A call that the document does not have must be refused.
		problem := route.Spec.Components.Responses["NotFound"]
		route.Operation = &openapi3.Operation{Responses: openapi3.NewResponses(openapi3.WithStatus(404, problem), openapi3.WithStatus(405, problem))}
	}
	return openapi3filter.ValidateResponse(request.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: request, Route: route},
		Status:                 response.StatusCode,
		Header:                 response.Header,
		Body:                   io.NopCloser(bytes.NewReader(body)),
		Options:                &openapi3filter.Options{IncludeResponseStatus: true},
	})
}

func matches(template, path string) bool {
	want, got := strings.Split(template, "/"), strings.Split(path, "/")
	if last := len(want) - 1; want[last] == "{path}" && len(got) >= last { // which has any number of names
		got = append(got[:last], "")
	}
	for i := range want {
		if len(got) != len(want) || want[i] != got[i] && !strings.HasPrefix(want[i], "{") {
			return false
		}
	}
	return true
}

// fetch follows redirects, as to a bucket.
func (c Caller) fetch(method, address, body string) (status int, _ string) {
	c.T.Helper()
	request := testkit.Must(http.NewRequest(method, address, strings.NewReader(body)))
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
	query := url.Values{"TARGET": {testkit.Must(vos.Parse(path)).URI("any")}, "DIRECTION": {vos.Push}, "PROTOCOL": {vos.HTTPPut}}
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
	status, content := c.fetch(http.MethodGet, testkit.Must(vos.Parse(path)).URL(c.URL+"/vospace/files", nil), "")
	return content, status == http.StatusOK
}

// Remove deletes a node of the planner's VOSpace.
func (c Caller) Remove(path string) {
	c.T.Helper()
	if status, said := c.fetch(http.MethodDelete, testkit.Must(vos.Parse(path)).URL(c.URL+"/vospace/nodes", nil), ""); status/100 != 2 {
		c.T.Fatalf("%s: got %d %s", path, status, said)
	}
}

// Pipe makes one between two ends, each as a request has it.
func (c Caller) Pipe(source, destination string) flowdoc.Pipe {
	c.T.Helper()
	return Expect[flowdoc.Pipe](c, http.StatusCreated, http.MethodPost, "/pipes", "source: "+source+"\ndestination: "+destination)
}

// Announce returns the reply to announcing a chunk.
func (c Caller) Announce(p flowdoc.Pipe, name string) Reply {
	c.T.Helper()
	return c.Do(http.MethodPost, "/pipes/"+p.Ident+"/chunks", string(testkit.Must(json.Marshal(map[string]string{"name": name}))))
}

// Send stores a chunk in a pipe's source, which is in this planner's VOSpace, and announces it.
func (c Caller) Send(p flowdoc.Pipe, name, content string) {
	c.T.Helper()
	c.Put(p.Source.Path+"/"+name, content)
	if reply := c.Announce(p, name); reply.Status != http.StatusAccepted {
		c.T.Fatalf("announcing %s: got %d %s", name, reply.Status, reply.Body)
	}
}

// Close closes a pipe.
func (c Caller) Close(p flowdoc.Pipe) {
	c.T.Helper()
	Expect[flowdoc.Pipe](c, http.StatusOK, http.MethodPost, "/pipes/"+p.Ident, "status: CLOSED")
}

// Chunks reads those that follow a state, and waits a moment if there are none.
func (c Caller) Chunks(p flowdoc.Pipe, state string) flowdoc.Chunks {
	c.T.Helper()
	return Expect[flowdoc.Chunks](c, http.StatusOK, http.MethodGet, "/pipes/"+p.Ident+"/chunks?timeout=1&state="+url.QueryEscape(state), "")
}

// Drain reads a pipe from its start until it is closed.
func (c Caller) Drain(p flowdoc.Pipe) (all []string) {
	c.T.Helper()
	var news flowdoc.Chunks
	defer func() {
		if !news.Closed {
			c.T.Logf("after %d chunks: %+v", len(all), news)
		}
	}()
	testkit.Eventually(c.T, "the pipe is closed and empty", func() bool {
		news = c.Chunks(p, news.State)
		all = append(all, news.Chunks...)
		return news.Closed
	})
	return all
}

// Start starts a workflow.
func (c Caller) Start(text string) flowdoc.Workflow {
	c.T.Helper()
	return Expect[flowdoc.Workflow](c, http.StatusCreated, http.MethodPost, "/workflows", text)
}

// Until waits until a workflow is as wanted.
func (c Caller) Until(w flowdoc.Workflow, what string, wanted func(flowdoc.Workflow) bool) flowdoc.Workflow {
	c.T.Helper()
	testkit.Eventually(c.T, "the workflow "+what, func() bool {
		w = Expect[flowdoc.Workflow](c, http.StatusOK, http.MethodGet, "/workflows/"+w.Ident+"?wait=1&revision="+strconv.Itoa(w.Revision), "")
		if !wanted(w) && w.Status.Ended() {
			c.T.Fatalf("the workflow has ended %s (%v), and was to be one that %s", w.Status, w.Error, what)
		}
		return wanted(w)
	})
	return w
}

// Finish waits for a workflow to end with a status.
func (c Caller) Finish(w flowdoc.Workflow, status document.Status) flowdoc.Workflow {
	c.T.Helper()
	return c.Until(w, "is "+string(status), func(w flowdoc.Workflow) bool { return w.Status == status })
}

// Steer cancels a workflow, or resumes it.
func (c Caller) Steer(w flowdoc.Workflow, status document.Status) flowdoc.Workflow {
	c.T.Helper()
	return Expect[flowdoc.Workflow](c, http.StatusOK, http.MethodPost, "/workflows/"+w.Ident, "status: "+string(status))
}
