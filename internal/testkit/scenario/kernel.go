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

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

// Lab calls a live notebook as a browser does: with the token once, and then with the cookies that it got for that.
type Lab struct {
	t      testing.TB
	URL    *url.URL
	client *http.Client
}

// dial finds every name under localhost on this machine, as a browser does.
func dial(ctx context.Context, network, address string) (net.Conn, error) {
	_, port, _ := net.SplitHostPort(address)
	return new(net.Dialer).DialContext(ctx, network, "127.0.0.1:"+port)
}

// AwaitLab waits until a job shows its URL. Nothing is called yet.
func AwaitLab(c apitest.Caller, ident string) *Lab {
	c.T.Helper()
	var j document.Job
	testkit.Eventually(c.T, "the notebook has a URL", func() bool {
		time.Sleep(100 * time.Millisecond)
		if j = c.Job(ident); j.Status.Ended() {
			c.T.Fatalf("got %s (%+v) with:\n%s", j.Status, j.Reason, c.Logs(ident))
		}
		return j.Notebook().Endpoint != ""
	})
	client := &http.Client{Jar: testkit.Must(cookiejar.New(nil)), Transport: &http.Transport{DialContext: dial}}
	return &Lab{c.T, testkit.Must(url.Parse(j.Notebook().Endpoint)), client}
}

// Do calls a URL, or a path of the notebook's.
func (l *Lab) Do(method, target, body string) (status int, reply string) {
	request := testkit.Must(http.NewRequest(method, testkit.Must(l.URL.Parse(target)).String(), strings.NewReader(body)))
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
	return response.StatusCode, string(testkit.Must(io.ReadAll(response.Body)))
}

// Open follows the URL.
func (l *Lab) Open() *Lab {
	l.t.Helper()
	if status, page := l.Do(http.MethodGet, l.URL.String(), ""); status != http.StatusOK || !strings.Contains(page, "<title>JupyterLab") {
		l.t.Fatalf("got %d: %.500s", status, page)
	}
	return l
}

// Execute runs code in a new kernel, over a WebSocket, and returns what it printed.
func (l *Lab) Execute(code string) string {
	l.t.Helper()
	var kernel struct{ ID string }
	if status, reply := l.Do(http.MethodPost, "/api/kernels", "{}"); status != http.StatusCreated || json.Unmarshal([]byte(reply), &kernel) != nil {
		l.t.Fatalf("got %d: %s", status, reply)
	}
	config := testkit.Must(websocket.NewConfig("ws://"+l.URL.Host+"/api/kernels/"+kernel.ID+"/channels", "http://"+l.URL.Host))
	for _, cookie := range l.client.Jar.Cookies(l.URL) {
		config.Header.Add("Cookie", cookie.String())
	}
	config.Header.Set("Cookie", strings.Join(config.Header.Values("Cookie"), "; "))
	socket := testkit.Must(websocket.NewClient(config, testkit.Must(dial(l.t.Context(), "tcp", l.URL.Host))))
	defer socket.Close()
	type object = map[string]any
	testkit.Check(l.t, socket.SetDeadline(time.Now().Add(testkit.Patience)))
	testkit.Check(l.t, websocket.JSON.Send(socket, object{
		"channel": "shell", "header": object{"msg_id": "1", "msg_type": "execute_request", "session": "test", "username": "", "version": "5.3"},
		"parent_header": object{}, "metadata": object{}, "content": object{"code": code, "silent": false},
	}))
	for {
		var message struct{ Content struct{ Text, Evalue string } }
		if testkit.Check(l.t, websocket.JSON.Receive(socket, &message)); message.Content.Text+message.Content.Evalue != "" {
			return message.Content.Text + message.Content.Evalue
		}
	}
}
