package vospaceapi_test

import (
	"crypto/md5"
	"fmt"
	"io"
	"net/http"
	"path"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/servertest"
	"github.com/execplan/execplan/internal/vospace/tree"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
)

const (
	get    = http.MethodGet
	put    = http.MethodPut
	post   = http.MethodPost
	remove = http.MethodDelete

	// home is the URI of the area of the one user, "local".
	home       = "vos://" + servertest.SpaceAuthority + "/local"
	namespaces = `xmlns="http://www.ivoa.net/xml/VOSpace/v2.0" xmlns:v="http://www.ivoa.net/xml/VOSpace/v2.0" ` +
		`xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"`
)

// localUser is for tests that create nodes directly in the tree.
var localUser = tree.User{Owner: "local", Quota: servertest.SpaceQuota}

// site calls the service as a client of the standard would. The names that its methods take are paths below home, percent-encoded.
type site struct {
	*servertest.SpaceSite
	t *testing.T
}

// newSite starts a service that keeps the bytes in a bucket at s3URL, or in a folder if that is empty.
func newSite(t *testing.T, s3URL string) site {
	return site{SpaceSite: servertest.NewWithVOSpace(t, s3URL), t: t}
}

func onFolder(t *testing.T) site { return newSite(t, "") }

// inBothHomes runs each test with the bytes in a folder, and again with the bytes in a bucket.
func inBothHomes(t *testing.T, tests map[string]func(site)) {
	runAll := func(t *testing.T, s3URL string) {
		for name, test := range tests {
			t.Run(name, func(t *testing.T) { test(newSite(t, s3URL)) })
		}
	}
	t.Run("folder", func(t *testing.T) { runAll(t, "") })
	t.Run("bucket", func(t *testing.T) { runAll(t, emulatortest.MiniStack(t)) })
}

// expect makes a call whose reply must have a status and contain a text. target is a URL, or a path below the service's root.
func (s site) expect(status int, text, method, target, body string) apitest.Reply {
	s.t.Helper()
	if strings.HasPrefix(target, "/") {
		target = "/vospace" + target
	}
	reply := s.Do(method, target, body)
	if reply.Status != status || !strings.Contains(reply.Body, text) {
		s.t.Fatalf("%s %s with %.200q: got %d %.2000s, want %d and %q", method, target, body, reply.Status, reply.Body, status, text)
	}
	return reply
}

func nodeXML(nodeType, name, content string) string {
	return fmt.Sprintf(`<node %s xsi:type="v:%s" uri="%s%s">%s</node>`, namespaces, nodeType, home, name, content)
}

func (s site) create(nodeType string, names ...string) {
	s.t.Helper()
	for _, name := range names {
		s.expect(http.StatusCreated, home+name, put, "/nodes/local"+name, nodeXML(nodeType, name, ""))
	}
}

func (s site) read(name string) vos.Node {
	s.t.Helper()
	reply := s.expect(http.StatusOK, "", get, "/nodes/local"+name, "")
	var doc vos.Node
	testkit.Check(s.t, vos.Decode([]byte(reply.Body), &doc))
	return doc
}

// expectChildren checks the names of a container's children, which want has with spaces between them.
func (s site) expectChildren(name, want string) {
	s.t.Helper()
	var names []string
	for _, child := range s.read(name).Children.List {
		names = append(names, path.Base(child.URI))
	}
	testkit.Equal(s.t, "children of "+home+name, strings.Join(names, " "), want)
}

// transferXML returns a transfer document. It adds a protocol if the direction needs one.
func transferXML(name, direction, content string) string {
	switch direction {
	case vos.PushToVOSpace:
		content = `<protocol uri="` + vos.HTTPSPut + `"/>` + content
	case vos.PullFromVOSpace:
		content = `<protocol uri="` + vos.HTTPGet + `"/>` + content
	}
	return fmt.Sprintf(`<transfer %s><target>%s%s</target><direction>%s</direction>%s</transfer>`,
		namespaces, home, name, direction, content)
}

// sizeParams returns the parameters with which an upload announces its size and its MD5.
func sizeParams(size int, sum string) string {
	return fmt.Sprintf(`<param uri="%s">%d</param><param uri="%s">%s</param>`, vos.Length, size, vos.MD5, sum)
}

func md5Of(content string) string { return fmt.Sprintf("%x", md5.Sum([]byte(content))) }

// negotiate starts a synchronous transfer, and returns the URL of its job and its endpoints.
func (s site) negotiate(name, direction, content string) (job string, protocols []vos.Protocol) {
	s.t.Helper()
	redirect := s.expect(http.StatusSeeOther, "", post, "/synctrans", transferXML(name, direction, content))
	detailsURL := redirect.Header.Get("Location")
	details := s.expect(http.StatusOK, "", get, detailsURL, "")

	var doc vos.Transfer
	testkit.Check(s.t, vos.Decode([]byte(details.Body), &doc))
	return strings.TrimSuffix(detailsURL, "/results/transferDetails"), doc.Protocols
}

// rawCall calls a URL of the service or of its bucket. It follows redirects, and does not check the reply against
// the OpenAPI document. headers are names and values in turn.
func rawCall(method, address string, body io.Reader, headers ...string) apitest.Reply {
	request := testkit.Must(http.NewRequest(method, address, body))
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response := testkit.Must(http.DefaultClient.Do(request)) //nolint:bodyclose // The linter cannot see through Must.
	defer response.Body.Close()

	content := testkit.Must(io.ReadAll(response.Body))
	return apitest.Reply{Status: response.StatusCode, Header: response.Header, Body: string(content)}
}

// putBytes sends content to the first endpoint of an upload.
func putBytes(protocols []vos.Protocol, content string) apitest.Reply {
	return rawCall(put, protocols[0].Endpoint, strings.NewReader(content))
}

func (s site) upload(name, content string) {
	s.t.Helper()
	_, protocols := s.negotiate(name, vos.PushToVOSpace, "")
	if reply := putBytes(protocols, content); reply.Status/100 != 2 {
		s.t.Fatalf("the upload of %s got %d %s", name, reply.Status, reply.Body)
	}
}

func (s site) expectBytes(name, want string) {
	s.t.Helper()
	got := rawCall(get, s.Endpoint+"/files/local"+name, nil)
	if got.Status != http.StatusOK || got.Body != want {
		s.t.Errorf("%s: got %d %.100q, want %.100q", name, got.Status, got.Body, want)
	}
}

// run runs an asynchronous transfer, checks how it ends, and returns the URL of its job.
func (s site) run(transfer, wantPhase, wantError string) string {
	s.t.Helper()
	job := s.expect(http.StatusSeeOther, "", post, "/transfers", transfer).Header.Get("Location")
	s.expect(http.StatusOK, "PENDING", get, job+"/phase", "")
	s.expect(http.StatusSeeOther, "", post, job+"/phase", "PHASE=RUN")
	s.expectPhase(job, wantPhase, wantError)
	return job
}

// expectPhase checks a job's phase, and that its error contains a text.
func (s site) expectPhase(job, wantPhase, wantError string) {
	s.t.Helper()
	s.expect(http.StatusOK, wantError, get, job+"/error", "")
	s.expect(http.StatusOK, wantPhase, get, job+"/phase", "")
}

// expectNothingLeft deletes all nodes in the user's area, and checks that no quota and no blob stays in use.
func (s site) expectNothingLeft() {
	s.t.Helper()
	for _, child := range s.read("").Children.List {
		s.expect(http.StatusNoContent, "", remove, "/nodes/local/"+path.Base(child.URI), "")
	}
	s.AdvanceAndCleanUp(0)
	testkit.Equal(s.t, "bytes still charged", s.Used(), 0)
	testkit.Equal(s.t, "blobs left", s.CountBlobs(), 0)
}
