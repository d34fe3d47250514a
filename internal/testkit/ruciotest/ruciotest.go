// Package ruciotest starts a real Rucio server, with storage elements that speak WebDAV.
// Rucio is a catalogue of files and their copies. The bytes are on storage elements (RSEs), and a scope is a namespace for files.
package ruciotest

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/net/webdav"

	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/localstack/emulator"
)

// Password is the password of the user vera. Tests search for "marker-secret" to find secrets that have leaked.
const Password = "marker-secret-of-rucio"

// elementToken is the bearer token that the storage elements require.
const elementToken = "marker-secret-of-the-element"

// Grid is a Rucio server with the scope "survey", and the storage elements NEAR and FAR.
type Grid struct {
	// Spec has the YAML fields with which a storage resource reaches this server.
	Spec string
	// Dir has a folder for each storage element.
	Dir string

	t   testing.TB
	url string
}

// settings is the text of rucio.cfg, in which %[1]s stands for a temporary folder.
// The cache is a socket that does not exist, so that Rucio does not look for a cache on this machine.
// "endpoints" lists the parts of Rucio's API to serve. "dids" are data identifiers, which name files and datasets.
const settings = `[common]
loglevel = WARNING
[database]
default = sqlite:///%[1]s/rucio.db
[cache]
url = unix:%[1]s/none
[api]
endpoints = auth, dids, ping, replicas, rses, rules, scopes
[policy]
[client]
`

// New starts a server and its storage elements, which stop when the test ends.
func New(t testing.TB) *Grid {
	installed := testkit.NeedTool(t, "the Rucio suite", "python3 with venv", "rucio/installed")
	python := filepath.Join(filepath.Dir(installed), "bin", "python")
	script := testkit.RepoPath("internal", "testkit", "ruciotest", "testdata", "server.py")

	elementsDir := testkit.Tree{"NEAR/": "", "FAR/": ""}.Write(t)
	elementsPort := startElements(t, elementsDir)

	dir := t.TempDir()
	rucioHome := testkit.Tree{"etc/rucio.cfg": fmt.Sprintf(settings, dir)}.Write(t)
	port := testkit.Must(emulator.FreePort())
	endpoint := "http://127.0.0.1:" + port

	cmd := exec.Command(python, script, port, elementsPort, Password)
	cmd.Env = []string{"RUCIO_HOME=" + rucioHome, "HOME=" + dir, "AWS_EC2_METADATA_DISABLED=true"}
	stop, err := emulator.StartServer(t.Context(), cmd, filepath.Join(dir, "log"), endpoint+"/ping")
	testkit.Check(t, err)
	t.Cleanup(stop)

	const spec = "endpoint: '%s', scope: survey, rse: NEAR, account: root, username: vera, password: %s, storagetoken: %s"
	return &Grid{
		Spec: fmt.Sprintf(spec, endpoint, Password, elementToken),
		Dir:  elementsDir,
		t:    t,
		url:  endpoint,
	}
}

// startElements serves a folder by WebDAV to callers that have elementToken.
func startElements(t testing.TB, dir string) (port string) {
	files := &webdav.Handler{FileSystem: webdav.Dir(dir), LockSystem: webdav.NewMemLS()}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer "+elementToken {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		files.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	return testkit.Must(url.Parse(server.URL)).Port()
}

// Call calls the server as vera, with Rucio's account "root", and returns the body of the reply.
func (g *Grid) Call(method, route, body string) []byte {
	request := testkit.Must(http.NewRequest(method, g.url+route, strings.NewReader(body)))
	request.Header.Set("X-Rucio-Auth-Token", g.signIn())

	response, err := http.DefaultClient.Do(request)
	testkit.Check(g.t, err)
	defer response.Body.Close()
	return testkit.Must(io.ReadAll(response.Body))
}

func (g *Grid) signIn() (token string) {
	request := testkit.Must(http.NewRequest(http.MethodGet, g.url+"/auth/userpass", nil))
	request.Header.Set("X-Rucio-Account", "root")
	request.Header.Set("X-Rucio-Username", "vera")
	request.Header.Set("X-Rucio-Password", Password)

	response, err := http.DefaultClient.Do(request)
	testkit.Check(g.t, err)
	defer response.Body.Close()
	return response.Header.Get("X-Rucio-Auth-Token")
}
