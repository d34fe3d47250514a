package scenario

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/websocket"

	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

// Lab is a client of a running JupyterLab. Like a browser, it sends the token once, and then the cookies that it got in return.
type Lab struct {
	// URL is the address that the job shows. It includes the token.
	URL *url.URL

	t      testing.TB
	client *http.Client
}

// AwaitLab waits until a notebook's job reports the URL of JupyterLab. It does not call that URL yet.
func AwaitLab(api apitest.Caller, ident string) *Lab {
	api.T.Helper()
	var endpoint string
	testkit.Eventually(api.T, "the notebook has a URL", func() bool {
		time.Sleep(slowPollInterval)
		job := api.Job(ident)
		if job.Status.Ended() {
			api.T.Fatalf("the notebook has ended %s (%+v) with:\n%s", job.Status, job.Reason, api.Logs(ident))
		}
		endpoint = job.Notebook().Endpoint
		return endpoint != ""
	})

	client := &http.Client{
		Jar:       testkit.Must(cookiejar.New(nil)),
		Transport: &http.Transport{DialContext: dialLoopback},
	}
	return &Lab{URL: testkit.Must(url.Parse(endpoint)), t: api.T, client: client}
}

// dialLoopback ignores the host in address, and connects to the same port on this machine, as a browser does for *.localhost.
func dialLoopback(ctx context.Context, network, address string) (net.Conn, error) {
	_, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	return new(net.Dialer).DialContext(ctx, network, "127.0.0.1:"+port)
}

// Do calls JupyterLab at a path or a full URL. If there is no answer, it returns the status 0 and the error's text.
func (l *Lab) Do(method, target, body string) (status int, reply string) {
	address := testkit.Must(l.URL.Parse(target))
	request := testkit.Must(http.NewRequest(method, address.String(), strings.NewReader(body)))
	// Jupyter guards against forged calls: a client must repeat the value of the cookie _xsrf in a header.
	for _, cookie := range l.client.Jar.Cookies(l.URL) {
		if cookie.Name == "_xsrf" {
			request.Header.Set("X-XSRFToken", cookie.Value)
		}
	}

	response, err := l.client.Do(request)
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

// Open loads the lab's page, which signs this client in.
func (l *Lab) Open() *Lab {
	l.t.Helper()
	status, page := l.Do(http.MethodGet, l.URL.String(), "")
	if status != http.StatusOK || !strings.Contains(page, "<title>JupyterLab") {
		l.t.Fatalf("opening JupyterLab: got %d: %.500s", status, page)
	}
	return l
}

// Execute runs code in a new kernel. It returns the first text that the code prints, or the message of its exception.
// A kernel is the process in which Jupyter runs a notebook's code.
func (l *Lab) Execute(code string) string {
	l.t.Helper()
	socket := l.connect(l.startKernel())
	defer socket.Close()

	type object = map[string]any
	// This is a message of Jupyter's protocol, version 5.3. The channel "shell" carries the requests to run code.
	request := object{
		"channel":       "shell",
		"header":        object{"msg_id": "1", "msg_type": "execute_request", "session": "test", "username": "", "version": "5.3"},
		"parent_header": object{},
		"metadata":      object{},
		"content":       object{"code": code, "silent": false},
	}
	testkit.Check(l.t, websocket.JSON.Send(socket, request))

	for {
		var message struct {
			Content struct {
				Text      string `json:"text"`
				Exception string `json:"evalue"`
			} `json:"content"`
		}
		testkit.Check(l.t, websocket.JSON.Receive(socket, &message))
		if output := message.Content.Text + message.Content.Exception; output != "" {
			return output
		}
	}
}

// startKernel returns the ID of a new kernel.
func (l *Lab) startKernel() string {
	l.t.Helper()
	status, reply := l.Do(http.MethodPost, "/api/kernels", "{}")
	if status != http.StatusCreated {
		l.t.Fatalf("starting a kernel: got %d: %s", status, reply)
	}

	var kernel struct{ ID string }
	testkit.Check(l.t, json.Unmarshal([]byte(reply), &kernel))
	return kernel.ID
}

// connect opens the WebSocket of a kernel.
func (l *Lab) connect(kernelID string) *websocket.Conn {
	l.t.Helper()
	var cookies []string
	for _, cookie := range l.client.Jar.Cookies(l.URL) {
		cookies = append(cookies, cookie.String())
	}
	config := testkit.Must(websocket.NewConfig("ws://"+l.URL.Host+"/api/kernels/"+kernelID+"/channels", "http://"+l.URL.Host))
	config.Header.Set("Cookie", strings.Join(cookies, "; "))

	connection, err := dialLoopback(l.t.Context(), "tcp", l.URL.Host)
	testkit.Check(l.t, err)
	socket, err := websocket.NewClient(config, connection)
	testkit.Check(l.t, err)
	testkit.Check(l.t, socket.SetDeadline(time.Now().Add(testkit.WaitTimeout)))
	return socket
}
