package vospaceapi_test

import (
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os/exec"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/spacetest"
	"github.com/execplan/execplan/internal/vospace/tree"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
)

const (
	get, put, post, remove = http.MethodGet, http.MethodPut, http.MethodPost, http.MethodDelete
	home                   = "vos://" + spacetest.Authority + "/local"
	namespaces             = `xmlns="http://www.ivoa.net/xml/VOSpace/v2.0" xmlns:v="http://www.ivoa.net/xml/VOSpace/v2.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"`
)

// site calls the service as a client of the standard would. Its paths are in local's area, and percent-encoded.
type site struct {
	*spacetest.Site
	t *testing.T
}

// inBothHomes runs tests with the bytes in a folder, and in a bucket.
func inBothHomes(t *testing.T, tests map[string]func(site)) {
	for where, endpoint := range map[string]string{"folder": "", "bucket": emulatortest.MiniStack(t)} {
		for name, test := range tests {
			t.Run(where+"/"+name, func(t *testing.T) { test(site{spacetest.New(t, endpoint), t}) })
		}
	}
}

func onFolder(t *testing.T) site { return site{spacetest.New(t, ""), t} }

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

func node(kind, name, inside string) string {
	return fmt.Sprintf(`<node %s xsi:type="v:%s" uri="%s%s">%s</node>`, namespaces, kind, home, name, inside)
}

func (s site) make(kind string, names ...string) {
	s.t.Helper()
	for _, name := range names {
		s.expect(http.StatusCreated, home+name, put, "/nodes/local"+name, node(kind, name, ""))
	}
}

func (s site) read(name string) (doc vos.Node) {
	s.t.Helper()
	testkit.Check(s.t, vos.Decode([]byte(s.expect(http.StatusOK, "", get, "/nodes/local"+name, "").Body), &doc))
	return doc
}

func (s site) expectChildren(name, want string) {
	s.t.Helper()
	var names []string
	for _, child := range s.read(name).Children.List {
		names = append(names, path.Base(child.URI))
	}
	if got := strings.Join(names, " "); got != want {
		s.t.Errorf("%s has %q, want %q", name, got, want)
	}
}

func transferOf(name, direction, more string) string {
	protocol := map[string]string{vos.Push: vos.HTTPSPut, vos.Pull: vos.HTTPGet}[direction]
	if protocol != "" {
		more = `<protocol uri="` + protocol + `"/>` + more
	}
	return fmt.Sprintf(`<transfer %s><target>%s%s</target><direction>%s</direction>%s</transfer>`, namespaces, home, name, direction, more)
}

// negotiate returns the URL of a synchronous transfer's job, and its endpoints.
func (s site) negotiate(name, direction, more string) (job string, ways []vos.Protocol) {
	s.t.Helper()
	details := s.expect(http.StatusSeeOther, "", post, "/synctrans", transferOf(name, direction, more)).Header.Get("Location")
	var doc vos.Transfer
	testkit.Check(s.t, vos.Decode([]byte(s.expect(http.StatusOK, "", get, details, "").Body), &doc))
	return strings.TrimSuffix(details, "/results/transferDetails"), doc.Protocols
}

func plainly(method, address string, body io.Reader, headers ...string) (status int, reply string) {
	request := testkit.Must(http.NewRequest(method, address, body))
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response := testkit.Must(http.DefaultClient.Do(request)) //nolint:bodyclose // on the next line
	defer response.Body.Close()
	return response.StatusCode, string(testkit.Must(io.ReadAll(response.Body)))
}

func (s site) upload(name, content string) (job string) {
	s.t.Helper()
	job, ways := s.negotiate(name, vos.Push, "")
	if status, said := plainly(put, ways[0].Endpoint, strings.NewReader(content)); status/100 != 2 {
		s.t.Fatalf("the upload of %s got %d %s", name, status, said)
	}
	return job
}

func (s site) expectBytes(name, want string) {
	s.t.Helper()
	if status, got := plainly(get, s.Endpoint+"/files/local"+name, nil); status != http.StatusOK || got != want {
		s.t.Errorf("%s: got %d %.100q, want %.100q", name, status, got, want)
	}
}

// run runs an asynchronous transfer, and checks how it ends.
func (s site) run(document, phase, fault string) (job string) {
	s.t.Helper()
	job = s.expect(http.StatusSeeOther, "", post, "/transfers", document).Header.Get("Location")
	s.expect(http.StatusOK, "PENDING", get, job+"/phase", "")
	s.expect(http.StatusSeeOther, "", post, job+"/phase", "PHASE=RUN")
	s.expectEnd(job, phase, fault)
	return job
}

func (s site) expectEnd(job, phase, fault string) {
	s.t.Helper()
	s.expect(http.StatusOK, fault, get, job+"/error", "")
	s.expect(http.StatusOK, phase, get, job+"/phase", "")
}

// expectNothingLeft deletes what is in the area, and checks that no quota and no blob stays taken.
func (s site) expectNothingLeft() {
	s.t.Helper()
	for _, child := range s.read("").Children.List {
		s.expect(http.StatusNoContent, "", remove, "/nodes/local/"+path.Base(child.URI), "")
	}
	if s.After(0); s.Used() != 0 || s.Blobs() != 0 {
		s.t.Errorf("%d bytes are still charged, and %d blobs left", s.Used(), s.Blobs())
	}
}

func announcing(size int, sum string) string {
	return fmt.Sprintf(`<param uri="%s">%d</param><param uri="%s">%s</param>`, vos.Length, size, vos.MD5, sum)
}

func md5Of(content string) string { return fmt.Sprintf("%x", md5.Sum([]byte(content))) }

func TestNodesAndTheirFaults(t *testing.T) {
	s := onFolder(t)
	s.make("ContainerNode", "/d", "/d/a%20b%2B%25%C3%A9")
	s.make("DataNode", "/d/f")
	s.expect(http.StatusCreated, "<vos:target>vos://elsewhere/x</vos:target>", put, "/nodes/local/link", node("LinkNode", "/link", "<target>vos://elsewhere/x</target>"))
	s.expect(http.StatusCreated, "", put, "/nodes/~/bang", strings.Replace(node("Node", "/bang", ""), "~", "!", 1))
	if made := s.expect(http.StatusCreated, "", put, "/nodes/local/d/.auto", node("DataNode", "/d/.auto", "")); strings.Contains(made.Body, ".auto") {
		t.Errorf("no name was chosen: %s", made.Body)
	}
	s.expectChildren("", "bang d link")
	s.expect(http.StatusOK, `uri="`+home+`"`, get, "/nodes", "")
	s.expect(http.StatusOK, "a%20b%2B%25%C3%A9", get, "/nodes/local/d/mangled?path="+url.QueryEscape("/local/d/a b+%é"), "")
	s.expectBytes("/d/f", "")

	for _, c := range []struct {
		status              int
		fault, method, name string
		body                string
	}{
		{409, "DuplicateNode", put, "/d", node("ContainerNode", "/d", "")},
		{404, "ContainerNotFound", put, "/none/f", node("DataNode", "/none/f", "")},
		{404, "ContainerNotFound", put, "/d/f/g", node("DataNode", "/d/f/g", "")},
		{400, "LinkFound", put, "/link/f", node("DataNode", "/link/f", "")},
		{400, "InvalidURI", put, "/one", node("DataNode", "/other", "")},
		{400, "InvalidURI", put, "/.null", node("DataNode", "/.null", "")},
		{400, "InvalidURI", get, "/bad%FFname", ""},
		{400, "InvalidURI", get, "/" + strings.Repeat("x", 256), ""},
		{400, "InvalidURI", get, "/d?path=/local/../vera", ""},
		{400, "TypeNotSupported", put, "/s", node("StructuredDataNode", "/s", "")},
		{400, "InvalidArgument", put, "/x", "<node"},
		{400, "InvalidArgument", put, "/x", node("DataNode", "/x", `<properties><property uri="a:b">`+strings.Repeat("x", 9000)+`</property></properties>`)},
		{413, "InvalidArgument", put, "/x", strings.Repeat(" ", 2<<20)},
		{400, "InvalidArgument", get, "/d?limit=-1", ""},
		{400, "InvalidArgument", get, "/d?detail=lots", ""},
		{404, "NodeNotFound", get, "/none/f", ""},
		{404, "NodeNotFound", remove, "/none", ""},
		{403, "PermissionDenied", remove, "", ""},
		{403, "PermissionDenied", get, "2", ""},
	} {
		s.expect(c.status, c.fault+": ", c.method, "/nodes/local"+c.name, c.body)
	}
	s.expectNothingLeft()
}

func TestPropertiesAreMergedAndStayText(t *testing.T) {
	s := onFolder(t)
	properties := func(list string) string { return node("DataNode", "/f", "<properties>"+list+"</properties>") }
	s.expect(http.StatusCreated, "", put, "/nodes/local/f", properties(`<property uri="a:gone">1</property><property uri="a:kept">&lt;b&gt; é</property>`))
	s.expect(http.StatusOK, "", post, "/nodes/local/f", properties(`<property uri="a:gone" xsi:nil="true"/><property uri="a:new">2</property><property uri="`+vos.Length+`">0</property>`))
	s.expect(http.StatusForbidden, "read-only", post, "/nodes/local/f", properties(`<property uri="`+vos.Length+`">7</property>`))
	if all := s.read("/f").All(); vos.Find(all, "a:gone")+"|"+vos.Find(all, "a:kept")+"|"+vos.Find(all, "a:new") != "|<b> é|2" {
		t.Errorf("got %+v", all)
	}
	if s.read("/f?detail=min").Properties != nil || s.read("/f?detail=properties").Accepts != nil || s.read("/f").Accepts == nil {
		t.Error("the levels of detail are not kept")
	}
	if s.upload("/f", "new"); vos.Find(s.read("/f").All(), "a:kept") != "" {
		t.Error("a push did not clear the properties")
	}
	if area := s.read("").All(); vos.Find(area, vos.AvailableSpace) != fmt.Sprint(spacetest.Quota-tree.NodeBytes-3) {
		t.Errorf("the area has %+v", area)
	}
}

func TestAPageStartsWithTheChildThatItNames(t *testing.T) {
	s := onFolder(t)
	s.make("DataNode", "/a", "/b", "/c%20d", "/e")
	for query, want := range map[string]string{
		"": "a b c%20d e", "limit=0": "", "limit=2": "a b", "limit=2&uri=" + home + "/b": "b c%20d", "uri=" + url.QueryEscape(home+"/c%20d"): "c%20d e", "uri=" + home + "/gone": "", "uri=" + home + "/bb": "c%20d e",
	} {
		s.expectChildren("?"+query, want)
	}
}

func TestOurClientReadsOnWhereAListingIsCut(t *testing.T) {
	s, heavy := onFolder(t), tree.Node{Type: vos.Data, Properties: map[string]string{"a:b": strings.Repeat(`"`, 8000)}}
	for i := range 120 {
		testkit.Must(s.Space.Create(t.Context(), tree.User{Owner: "local", Quota: spacetest.Quota}, vos.Path{"local", fmt.Sprint(i)}, heavy))
	}
	all, err := vosclient.New(web.Client{Via: http.DefaultTransport}, s.Endpoint).Children(t.Context(), vos.Path{"local"})
	if first := s.Do(get, "/vospace/nodes/local", "").Body; len(first) > 2<<20 || len(all) != 120 {
		t.Errorf("the first page has %d bytes, and the client got %d children (%v)", len(first), len(all), err)
	}
}

func TestTransfers(t *testing.T) {
	inBothHomes(t, map[string]func(site){
		"bytes go up and down in every way": func(s site) {
			job, ways := s.negotiate("/f%20(1)", vos.Push, "")
			if s.expectEnd(job, "EXECUTING", ""); !s.read("/f%20(1)").Busy || s.Direct == strings.HasPrefix(ways[0].Endpoint, s.URL) {
				s.t.Errorf("the node is not busy, or the bytes go to %s", ways[0].Endpoint)
			}
			s.expect(http.StatusConflict, "NodeBusy", get, "/files/local/f%20(1)", "")
			plainly(put, ways[0].Endpoint, strings.NewReader("<script>"))
			if child := s.read("").Children.List[0]; child.Busy || vos.Find(child.All(), vos.MD5) != md5Of("<script>") {
				s.t.Errorf("got %+v", child)
			}
			s.expectEnd(job, "COMPLETED", "")
			testkit.ValidateXML(s.t, s.expect(http.StatusOK, "transferDetails", get, job+"/results", "").Body, s.expect(http.StatusOK, vos.Push, get, job, "").Body)

			_, ways = s.negotiate("/f%20(1)", vos.Pull, "")
			query := "/synctrans?direction=pullFromVoSpace&PROTOCOL=" + url.QueryEscape(vos.HTTPGet) + "&TARGET=" + url.QueryEscape(home+"/f%20(1)")
			s.expect(http.StatusOK, "<vos:endpoint>", get, query, "")
			s.expect(http.StatusOK, "<vos:endpoint>", get, s.run(transferOf("/f%20(1)", vos.Pull, ""), "COMPLETED", "")+"/results/transferDetails", "")
			for _, address := range []string{ways[0].Endpoint, s.Endpoint + query + "&REQUEST=redirect"} {
				if status, got := plainly(get, address, nil, "Range", "bytes=1-"); status != http.StatusPartialContent || got != "script>" {
					s.t.Errorf("%s: got %d %q", address, status, got)
				}
			}
			response := testkit.Must(http.Get(ways[0].Endpoint)) //nolint:bodyclose // on the next line
			if response.Body.Close() != nil || response.Header.Get("Content-Type") != "application/octet-stream" || !strings.HasPrefix(response.Header.Get("Content-Disposition"), "attachment") {
				s.t.Errorf("a browser might show a file that has %v", response.Header)
			}
			s.expect(http.StatusNotFound, "", get, strings.Replace(ways[0].Endpoint, path.Base(path.Dir(ways[0].Endpoint)), "guessed", 1), "")
			s.upload("/f%20(1)", "replaced")
			s.expectBytes("/f%20(1)", "replaced")
			s.expectNothingLeft()
		},
		"faults end the job": func(s site) {
			s.make("ContainerNode", "/d")
			for document, fault := range map[string]string{
				transferOf("/none", vos.Pull, ""): "NodeNotFound", transferOf("/none/f", vos.Push, ""): "ContainerNotFound", transferOf("/d", vos.Push, ""): "DuplicateNode",
				transferOf("/d", vos.Pull, ""): "InvalidArgument", transferOf("/f", "sideways", ""): "InvalidArgument", transferOf("/f", "pullToVoSpace", ""): "OperationNotSupported",
				transferOf("/d", "vos://elsewhere/local/e", ""): "OperationNotSupported", transferOf("2/f", vos.Push, ""): "PermissionDenied",
				transferOf("/f", vos.Pull, `<view uri="a:cutout"/>`):            "ViewNotSupported",
				strings.Replace(transferOf("/f", vos.Push, ""), "https", "", 1): "ProtocolNotSupported",
				transferOf("/f", vos.Push, announcing(101<<20, md5Of(""))):      "QuotaExceeded",
			} {
				s.run(document, "ERROR", fault+": ")
			}
			s.expectChildren("", "d")
			s.expectNothingLeft()
		},
		"an upload that is not what it announced leaves the old bytes": func(s site) {
			s.upload("/f", "old")
			job, ways := s.negotiate("/f", vos.Push, announcing(3, md5Of("new")))
			plainly(put, ways[0].Endpoint, strings.NewReader("bad"))
			s.expectEnd(job, "ERROR", "ChecksumMismatch")
			s.expectBytes("/f", "old")
			s.expectNothingLeft()
		},
		"an upload that never ends gives back what it holds": func(s site) {
			s.make("ContainerNode", "/d")
			aborted, _ := s.negotiate("/aborted", vos.Push, announcing(70<<20, md5Of("")))
			s.run(transferOf("/other", vos.Push, announcing(70<<20, md5Of(""))), "ERROR", "QuotaExceeded")
			s.expect(http.StatusSeeOther, "", post, aborted+"/phase", "PHASE=ABORT")
			s.expectEnd(aborted, "ABORTED", "")
			first, _ := s.negotiate("/f", vos.Push, announcing(70<<20, md5Of("")))
			second, _ := s.negotiate("/f", vos.Push, announcing(70<<20, md5Of("")))
			s.expectEnd(first, "ERROR", "took its place")
			orphan, ways := s.negotiate("/d/f", vos.Push, "")
			s.expect(http.StatusNoContent, "", remove, "/nodes/local/d", "")
			s.expectEnd(orphan, "ERROR", "was deleted")
			plainly(put, ways[0].Endpoint, strings.NewReader("too late"))
			s.After(tree.Lifetime)
			s.expectEnd(second, "ERROR", "within a day")
			s.expectChildren("", "")
			s.expectNothingLeft()
		},
		"an upload follows its container": func(s site) {
			s.make("ContainerNode", "/d")
			_, ways := s.negotiate("/d/f", vos.Push, "")
			s.run(transferOf("/d/f", home+"/g", ""), "ERROR", "NodeBusy")
			s.run(transferOf("/d", home+"/e", ""), "COMPLETED", "")
			plainly(put, ways[0].Endpoint, strings.NewReader("bytes"))
			s.After(tree.Lifetime)
			s.expectBytes("/e/f", "bytes")
		},
		"a file past the quota is not kept, though nobody looks": func(s site) {
			s.negotiate("/held", vos.Push, announcing(spacetest.Quota-10_000, md5Of("")))
			blobs := s.Blobs()
			job, ways := s.negotiate("/f", vos.Push, "")
			plainly(put, ways[0].Endpoint, strings.NewReader(strings.Repeat("x", 10_000)))
			if s.After(time.Minute); s.Blobs() != blobs {
				s.t.Error("its blob is still there")
			}
			s.expectEnd(job, "ERROR", "QuotaExceeded")
		},
		"a second use of an endpoint gains nothing": func(s site) {
			_, ways := s.negotiate("/f", vos.Push, "")
			plainly(put, ways[0].Endpoint, strings.NewReader("small"))
			s.expectBytes("/f", "small")
			s.expect(http.StatusNoContent, "", remove, "/nodes/local/f", "")
			plainly(put, ways[0].Endpoint, strings.NewReader("much larger"))
			s.After(tree.Lifetime)
			s.expectNothingLeft()
		},
		"a move and a copy take a whole tree": func(s site) {
			const keep = "<keepBytes>true</keepBytes>"
			s.make("ContainerNode", "/d", "/d/sub", "/into")
			s.upload("/d/sub/f", "one")
			s.expectBytes("/d/sub/f", "one")
			job := s.run(transferOf("/d", home+"/into", keep), "COMPLETED", "")
			s.expect(http.StatusOK, home+"/into/d", get, job+"/results", "")
			s.run(transferOf("/d", home+"/into", keep), "ERROR", "DuplicateNode")
			s.run(transferOf("/d", home+"/d/sub", ""), "ERROR", "inside itself")
			s.upload("/d/sub/f", "two")
			s.run(transferOf("/d", home+"/e", "<keepBytes>false</keepBytes>"), "COMPLETED", "")
			s.expectBytes("/e/sub/f", "two")
			s.run(transferOf("/e", home+"/.null", ""), "COMPLETED", "")
			s.expectChildren("", "into")
			s.expectBytes("/into/d/sub/f", "one")

			s.negotiate("/held", vos.Push, announcing(int(spacetest.Quota-s.Used())-3*tree.NodeBytes, md5Of("")))
			used := s.Used()
			if s.run(transferOf("/into", home+"/more", keep), "ERROR", "QuotaExceeded"); s.Used() != used {
				s.t.Errorf("a copy that failed holds %d bytes", s.Used()-used)
			}
			s.expectNothingLeft()
		},
		"CADC's client works": cadc,
	})
}

func TestAnEndpointOnOneMachine(t *testing.T) {
	s, content := onFolder(t), "of no announced length"
	_, ways := s.negotiate("/f", vos.Push, "")
	sum := md5.Sum([]byte(content))
	send := func(text string) int {
		status, _ := plainly(put, ways[0].Endpoint, io.MultiReader(strings.NewReader(text)), "Digest", "md5="+base64.StdEncoding.EncodeToString(sum[:]))
		return status
	}
	if got := fmt.Sprint(send("spoiled"), send(content), send(content)); got != "412 201 403" {
		t.Errorf("spoiled, whole and repeated bytes got %s", got)
	}
	s.expectBytes("/f", content)
}

func cadc(s site) {
	const children = 1100
	user, python := tree.User{Owner: "local", Quota: spacetest.Quota}, testkit.Python(s.t, "the suite with CADC's client")
	s.make("ContainerNode", "/many")
	for i := range children {
		testkit.Must(s.Space.Create(s.t.Context(), user, vos.Path{"local", "many", fmt.Sprint(i)}, tree.Node{Type: vos.Data}))
	}
	files, large := testkit.Tree{"small": "content", "empty": ""}, ""
	if !s.Direct { // above 5 MiB it wants a Digest in the reply, which S3 does not give
		files["large"], large = strings.Repeat("x", 6<<20), "large True\n"
	}
	client := exec.Command(python, "testdata/cadc.py", s.Endpoint, files.Write(s.t))
	client.Env = []string{"HOME=" + s.t.TempDir()}
	said, err := client.CombinedOutput()
	if want := fmt.Sprintf("listed %d\nempty True\n%ssmall True\nM 31\nmoved\n['many']\n", children, large); err != nil || !strings.HasSuffix(string(said), "\n"+want) {
		s.t.Errorf("got %v and:\n%s\nwant:\n%s", err, said, want)
	}
	s.expectNothingLeft()
}

func TestTheServiceDescribesItself(t *testing.T) {
	s := onFolder(t)
	testkit.ValidateXML(t, s.expect(http.StatusOK, s.Endpoint+"/synctrans", get, "/capabilities", "").Body, s.expect(http.StatusOK, ">true<", get, "/availability", "").Body)
	s.expect(http.StatusOK, vos.HTTPPut, get, "/protocols", "")
	s.expect(http.StatusOK, vos.DefaultView, get, "/views", "")
	s.expect(http.StatusOK, vos.Length, get, "/properties", "")
	if got, _ := plainly(http.MethodPatch, s.Endpoint+"/nodes/local", nil); got != http.StatusMethodNotAllowed {
		t.Errorf("got %d", got)
	}
}

func TestAnAgentReachesOnlyItsJobsStorage(t *testing.T) {
	s := onFolder(t)
	s.make("ContainerNode", "/in", "/private")
	o := s.Book(testkit.Executable + "resources: {storage: {name: in, type: persistent-storage, spec: {path: in}}}")
	agent := s.Sandbox.Start(o.Ident)
	call := func(method, name, token string) int {
		status, _ := plainly(method, s.URL+agentapi.SpaceRoot(agent.Badge)+"/nodes/local"+name, nil, "Authorization", "Bearer "+token)
		return status
	}
	token := agent.Badge.Token
	got := fmt.Sprint(call(get, "/in", token), call(get, "/private", token), call(remove, "/in", token), call(get, "/in", "wrong"))
	if agent.Exit(0, nil); got != "200 403 405 403" || call(get, "/in", token) != http.StatusForbidden {
		t.Errorf("its own, another's, a deletion and a wrong token got %s; after the end it got %d", got, call(get, "/in", token))
	}
}
