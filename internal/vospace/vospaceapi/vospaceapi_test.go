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
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/servertest"
	"github.com/execplan/execplan/internal/vospace/tree"
)

func TestNodesAndTheirFaults(t *testing.T) {
	s := onFolder(t)
	s.create("ContainerNode", "/d", "/d/a%20b%2B%25%C3%A9")
	s.create("DataNode", "/d/f")
	link := nodeXML("LinkNode", "/link", "<target>vos://elsewhere/x</target>")
	s.expect(http.StatusCreated, "<vos:target>vos://elsewhere/x</vos:target>", put, "/nodes/local/link", link)
	s.expect(http.StatusCreated, "", put, "/nodes/~/bang", strings.Replace(nodeXML("Node", "/bang", ""), "~", "!", 1))
	created := s.expect(http.StatusCreated, "", put, "/nodes/local/d/.auto", nodeXML("DataNode", "/d/.auto", ""))
	if strings.Contains(created.Body, ".auto") {
		t.Errorf("no name was chosen: %s", created.Body)
	}
	s.expectChildren("", "bang d link")
	s.expect(http.StatusOK, `uri="`+home+`"`, get, "/nodes", "")
	s.expect(http.StatusOK, "a%20b%2B%25%C3%A9", get, "/nodes/local/d/mangled?path="+url.QueryEscape("/local/d/a b+%é"), "")
	s.expectBytes("/d/f", "")

	hugeProperty := `<properties><property uri="a:b">` + strings.Repeat("x", 9000) + `</property></properties>`
	cases := []struct {
		status              int
		fault, method, name string
		body                string
	}{
		{409, "DuplicateNode", put, "/d", nodeXML("ContainerNode", "/d", "")},
		{404, "ContainerNotFound", put, "/none/f", nodeXML("DataNode", "/none/f", "")},
		{404, "ContainerNotFound", put, "/d/f/g", nodeXML("DataNode", "/d/f/g", "")},
		{400, "LinkFound", put, "/link/f", nodeXML("DataNode", "/link/f", "")},
		{400, "InvalidURI", put, "/one", nodeXML("DataNode", "/other", "")},
		{400, "InvalidURI", put, "/.null", nodeXML("DataNode", "/.null", "")},
		{400, "InvalidURI", get, "/bad%FFname", ""},
		{400, "InvalidURI", get, "/" + strings.Repeat("x", 256), ""},
		{400, "InvalidURI", get, "/d?path=/local/../vera", ""},
		{400, "TypeNotSupported", put, "/s", nodeXML("StructuredDataNode", "/s", "")},
		{400, "InvalidArgument", put, "/x", "<node"},
		{400, "InvalidArgument", put, "/x", nodeXML("DataNode", "/x", hugeProperty)},
		{413, "InvalidArgument", put, "/x", strings.Repeat(" ", 2<<20)},
		{400, "InvalidArgument", get, "/d?limit=-1", ""},
		{400, "InvalidArgument", get, "/d?detail=lots", ""},
		{404, "NodeNotFound", get, "/none/f", ""},
		{404, "NodeNotFound", remove, "/none", ""},
		{403, "PermissionDenied", remove, "", ""},
		{403, "PermissionDenied", get, "2", ""},
	}
	for _, tc := range cases {
		s.expect(tc.status, tc.fault+": ", tc.method, "/nodes/local"+tc.name, tc.body)
	}
	s.expectNothingLeft()
}

func TestPropertiesAreMergedAndStayText(t *testing.T) {
	s := onFolder(t)
	withProperties := func(list string) string { return nodeXML("DataNode", "/f", "<properties>"+list+"</properties>") }
	length := func(value string) string { return `<property uri="` + vos.Length + `">` + value + `</property>` }

	initial := withProperties(`<property uri="a:gone">1</property><property uri="a:kept">&lt;b&gt; é</property>`)
	s.expect(http.StatusCreated, "", put, "/nodes/local/f", initial)
	changes := withProperties(`<property uri="a:gone" xsi:nil="true"/><property uri="a:new">2</property>` + length("0"))
	s.expect(http.StatusOK, "", post, "/nodes/local/f", changes)
	s.expect(http.StatusForbidden, "read-only", post, "/nodes/local/f", withProperties(length("7")))

	properties := s.read("/f").AllProperties()
	testkit.Equal(t, "the removed property", vos.PropertyValue(properties, "a:gone"), "")
	testkit.Equal(t, "the kept property", vos.PropertyValue(properties, "a:kept"), "<b> é")
	testkit.Equal(t, "the new property", vos.PropertyValue(properties, "a:new"), "2")

	testkit.Equal(t, "properties at detail=min", s.read("/f?detail=min").Properties, nil)
	testkit.Equal(t, "views at detail=properties", s.read("/f?detail=properties").Accepts, nil)
	if s.read("/f").Accepts == nil {
		t.Error("the full detail lacks the views")
	}

	const content = "new"
	s.upload("/f", content)
	testkit.Equal(t, "a property after an upload", vos.PropertyValue(s.read("/f").AllProperties(), "a:kept"), "")
	available := vos.PropertyValue(s.read("").AllProperties(), vos.AvailableSpace)
	testkit.Equal(t, "available space", available, fmt.Sprint(servertest.SpaceQuota-tree.NodeOverheadBytes-len(content)))
}

func TestAPageStartsWithTheChildThatItNames(t *testing.T) {
	s := onFolder(t)
	s.create("DataNode", "/a", "/b", "/c%20d", "/e")
	for query, want := range map[string]string{
		"":                                      "a b c%20d e",
		"limit=0":                               "",
		"limit=2":                               "a b",
		"limit=2&uri=" + home + "/b":            "b c%20d",
		"uri=" + url.QueryEscape(home+"/c%20d"): "c%20d e",
		"uri=" + home + "/gone":                 "",
		"uri=" + home + "/bb":                   "c%20d e",
	} {
		s.expectChildren("?"+query, want)
	}
}

func TestOurClientReadsOnWhereAListingIsCut(t *testing.T) {
	const children = 120
	s := onFolder(t)
	large := tree.Node{Type: vos.DataNode, Properties: map[string]string{"a:b": strings.Repeat(`"`, 8000)}}
	for i := range children {
		testkit.Must(s.Space.Create(t.Context(), localUser, vos.Path{"local", fmt.Sprint(i)}, large))
	}

	if firstPage := s.Do(get, "/vospace/nodes/local", "").Body; len(firstPage) > 2<<20 {
		t.Errorf("the first page has %d bytes, want at most 2 MiB", len(firstPage))
	}
	listed, err := newClient(s.Endpoint).Children(t.Context(), vos.Path{"local"})
	testkit.Check(t, err)
	testkit.Equal(t, "children that the client got", len(listed), children)
}

func TestTransfers(t *testing.T) {
	inBothHomes(t, map[string]func(site){
		"bytes go up and down in every way": testEveryWayToMoveBytes,
		"faults end the job":                testFaultsEndTheJob,
		"an upload that is not what it announced leaves the old bytes": func(s site) {
			s.upload("/f", "old")
			job, protocols := s.negotiate("/f", vos.PushToVOSpace, sizeParams(3, md5Of("new")))
			putBytes(protocols, "bad")
			s.expectPhase(job, "ERROR", "ChecksumMismatch")
			s.expectBytes("/f", "old")
			s.expectNothingLeft()
		},
		"an upload that never ends gives back what it holds": func(s site) {
			s.create("ContainerNode", "/d")
			aborted, _ := s.negotiate("/aborted", vos.PushToVOSpace, sizeParams(70<<20, md5Of("")))
			s.run(transferXML("/other", vos.PushToVOSpace, sizeParams(70<<20, md5Of(""))), "ERROR", "QuotaExceeded")
			s.expect(http.StatusSeeOther, "", post, aborted+"/phase", "PHASE=ABORT")
			s.expectPhase(aborted, "ABORTED", "")
			first, _ := s.negotiate("/f", vos.PushToVOSpace, sizeParams(70<<20, md5Of("")))
			second, _ := s.negotiate("/f", vos.PushToVOSpace, sizeParams(70<<20, md5Of("")))
			s.expectPhase(first, "ERROR", "took its place")
			orphan, protocols := s.negotiate("/d/f", vos.PushToVOSpace, "")
			s.expect(http.StatusNoContent, "", remove, "/nodes/local/d", "")
			s.expectPhase(orphan, "ERROR", "was deleted")
			putBytes(protocols, "too late")
			s.AdvanceAndCleanUp(tree.EndpointLifetime)
			s.expectPhase(second, "ERROR", "within a day")
			s.expectChildren("", "")
			s.expectNothingLeft()
		},
		"an upload follows its container": func(s site) {
			s.create("ContainerNode", "/d")
			_, protocols := s.negotiate("/d/f", vos.PushToVOSpace, "")
			s.run(transferXML("/d/f", home+"/g", ""), "ERROR", "NodeBusy")
			s.run(transferXML("/d", home+"/e", ""), "COMPLETED", "")
			putBytes(protocols, "bytes")
			s.AdvanceAndCleanUp(tree.EndpointLifetime)
			s.expectBytes("/e/f", "bytes")
		},
		"a file past the quota is not kept, though nobody looks": func(s site) {
			s.negotiate("/held", vos.PushToVOSpace, sizeParams(servertest.SpaceQuota-10_000, md5Of("")))
			blobs := s.CountBlobs()
			job, protocols := s.negotiate("/f", vos.PushToVOSpace, "")
			putBytes(protocols, strings.Repeat("x", 10_000))
			s.AdvanceAndCleanUp(time.Minute)
			if s.CountBlobs() != blobs {
				s.t.Error("its blob is still there")
			}
			s.expectPhase(job, "ERROR", "QuotaExceeded")
		},
		"a second use of an endpoint gains nothing": func(s site) {
			_, protocols := s.negotiate("/f", vos.PushToVOSpace, "")
			putBytes(protocols, "small")
			s.expectBytes("/f", "small")
			s.expect(http.StatusNoContent, "", remove, "/nodes/local/f", "")
			putBytes(protocols, "much larger")
			s.AdvanceAndCleanUp(tree.EndpointLifetime)
			s.expectNothingLeft()
		},
		"a move and a copy take a whole tree": func(s site) {
			const keep = "<keepBytes>true</keepBytes>"
			s.create("ContainerNode", "/d", "/d/sub", "/into")
			s.upload("/d/sub/f", "one")
			s.expectBytes("/d/sub/f", "one")
			job := s.run(transferXML("/d", home+"/into", keep), "COMPLETED", "")
			s.expect(http.StatusOK, home+"/into/d", get, job+"/results", "")
			s.run(transferXML("/d", home+"/into", keep), "ERROR", "DuplicateNode")
			s.run(transferXML("/d", home+"/d/sub", ""), "ERROR", "inside itself")
			s.upload("/d/sub/f", "two")
			s.run(transferXML("/d", home+"/e", "<keepBytes>false</keepBytes>"), "COMPLETED", "")
			s.expectBytes("/e/sub/f", "two")
			s.run(transferXML("/e", home+"/.null", ""), "COMPLETED", "")
			s.expectChildren("", "into")
			s.expectBytes("/into/d/sub/f", "one")

			s.negotiate("/held", vos.PushToVOSpace, sizeParams(int(servertest.SpaceQuota-s.Used())-3*tree.NodeOverheadBytes, md5Of("")))
			used := s.Used()
			s.run(transferXML("/into", home+"/more", keep), "ERROR", "QuotaExceeded")
			if s.Used() != used {
				s.t.Errorf("a copy that failed holds %d bytes", s.Used()-used)
			}
			s.expectNothingLeft()
		},
		"CADC's client works": testCADCClient,
	})
}

func testEveryWayToMoveBytes(s site) {
	const name = "/f%20(1)"
	const content = "<script>"

	job, protocols := s.negotiate(name, vos.PushToVOSpace, "")
	s.expectPhase(job, "EXECUTING", "")
	testkit.Equal(s.t, "busy during the upload", s.read(name).Busy, true)
	testkit.Equal(s.t, "the bytes go to the planner itself", strings.HasPrefix(protocols[0].Endpoint, s.URL), !s.Direct)
	s.expect(http.StatusConflict, "NodeBusy", get, "/files/local"+name, "")

	putBytes(protocols, content)
	child := s.read("").Children.List[0]
	testkit.Equal(s.t, "busy after the upload", child.Busy, false)
	testkit.Equal(s.t, "MD5", vos.PropertyValue(child.AllProperties(), vos.MD5), md5Of(content))
	s.expectPhase(job, "COMPLETED", "")
	results := s.expect(http.StatusOK, "transferDetails", get, job+"/results", "")
	jobDocument := s.expect(http.StatusOK, vos.PushToVOSpace, get, job, "")
	testkit.ValidateXML(s.t, results.Body, jobDocument.Body)

	_, protocols = s.negotiate(name, vos.PullFromVOSpace, "")
	endpoint := protocols[0].Endpoint
	query := "/synctrans?direction=pullFromVoSpace&PROTOCOL=" + url.QueryEscape(vos.HTTPGet) + "&TARGET=" + url.QueryEscape(home+name)
	s.expect(http.StatusOK, "<vos:endpoint>", get, query, "")
	job = s.run(transferXML(name, vos.PullFromVOSpace, ""), "COMPLETED", "")
	s.expect(http.StatusOK, "<vos:endpoint>", get, job+"/results/transferDetails", "")

	for _, address := range []string{endpoint, s.Endpoint + query + "&REQUEST=redirect"} {
		got := rawCall(get, address, nil, "Range", "bytes=1-")
		if got.Status != http.StatusPartialContent || got.Body != content[1:] {
			s.t.Errorf("%s: got %d %q", address, got.Status, got.Body)
		}
	}
	header := rawCall(get, endpoint, nil).Header
	if header.Get("Content-Type") != "application/octet-stream" || !strings.HasPrefix(header.Get("Content-Disposition"), "attachment") {
		s.t.Errorf("a browser might show a file that has %v", header)
	}
	key := path.Base(path.Dir(endpoint))
	s.expect(http.StatusNotFound, "", get, strings.Replace(endpoint, key, "guessed", 1), "")

	s.upload(name, "replaced")
	s.expectBytes(name, "replaced")
	s.expectNothingLeft()
}

func testFaultsEndTheJob(s site) {
	s.create("ContainerNode", "/d")
	cases := []struct{ fault, transfer string }{
		{"NodeNotFound", transferXML("/none", vos.PullFromVOSpace, "")},
		{"ContainerNotFound", transferXML("/none/f", vos.PushToVOSpace, "")},
		{"DuplicateNode", transferXML("/d", vos.PushToVOSpace, "")},
		{"InvalidArgument", transferXML("/d", vos.PullFromVOSpace, "")},
		{"InvalidArgument", transferXML("/f", "sideways", "")},
		{"OperationNotSupported", transferXML("/f", "pullToVoSpace", "")},
		{"OperationNotSupported", transferXML("/d", "vos://elsewhere/local/e", "")},
		{"PermissionDenied", transferXML("2/f", vos.PushToVOSpace, "")}, // This is in the area of the user "local2".
		{"ViewNotSupported", transferXML("/f", vos.PullFromVOSpace, `<view uri="a:cutout"/>`)},
		{"ProtocolNotSupported", strings.Replace(transferXML("/f", vos.PushToVOSpace, ""), "https", "", 1)},
		{"QuotaExceeded", transferXML("/f", vos.PushToVOSpace, sizeParams(101<<20, md5Of("")))},
	}
	for _, tc := range cases {
		s.run(tc.transfer, "ERROR", tc.fault+": ")
	}
	s.expectChildren("", "d")
	s.expectNothingLeft()
}

func TestAnEndpointOnOneMachine(t *testing.T) {
	const content = "of no announced length"
	s := onFolder(t)
	_, protocols := s.negotiate("/f", vos.PushToVOSpace, "")

	sum := md5.Sum([]byte(content))
	digest := "md5=" + base64.StdEncoding.EncodeToString(sum[:])
	send := func(text string) int {
		// The MultiReader hides the length from the HTTP client.
		return rawCall(put, protocols[0].Endpoint, io.MultiReader(strings.NewReader(text)), "Digest", digest).Status
	}
	testkit.Equal(t, "status for other bytes", send("spoiled"), http.StatusPreconditionFailed)
	testkit.Equal(t, "status for the right bytes", send(content), http.StatusCreated)
	testkit.Equal(t, "status for sending them again", send(content), http.StatusForbidden)
	s.expectBytes("/f", content)
}

func testCADCClient(s site) {
	python := testkit.Python(s.t, "the suite with CADC's client")

	const children = 1100
	s.create("ContainerNode", "/many")
	for i := range children {
		testkit.Must(s.Space.Create(s.t.Context(), localUser, vos.Path{"local", "many", fmt.Sprint(i)}, tree.Node{Type: vos.DataNode}))
	}

	files := testkit.Tree{"small": "content", "empty": ""}
	largeLine := ""
	// Above 5 MiB the client wants a Digest in the reply, which S3 does not give.
	if !s.Direct {
		files["large"] = strings.Repeat("x", 6<<20)
		largeLine = "large True\n"
	}

	client := exec.Command(python, "testdata/cadc.py", s.Endpoint, files.Write(s.t))
	client.Env = []string{"HOME=" + s.t.TempDir()}
	output, err := client.CombinedOutput()
	if err != nil {
		s.t.Fatalf("got %v and:\n%s", err, output)
	}
	want := fmt.Sprintf("listed %d\nempty True\n%ssmall True\nM 31\nmoved\n['many']\n", children, largeLine)
	if !strings.HasSuffix(string(output), "\n"+want) {
		s.t.Errorf("got:\n%s\nwant it to end with:\n%s", output, want)
	}
	s.expectNothingLeft()
}

func TestTheServiceDescribesItself(t *testing.T) {
	s := onFolder(t)
	capabilities := s.expect(http.StatusOK, s.Endpoint+"/synctrans", get, "/capabilities", "")
	availability := s.expect(http.StatusOK, ">true<", get, "/availability", "")
	testkit.ValidateXML(t, capabilities.Body, availability.Body)

	s.expect(http.StatusOK, vos.HTTPPut, get, "/protocols", "")
	s.expect(http.StatusOK, vos.DefaultView, get, "/views", "")
	s.expect(http.StatusOK, vos.Length, get, "/properties", "")
	testkit.Equal(t, "status of PATCH", rawCall(http.MethodPatch, s.Endpoint+"/nodes/local", nil).Status, http.StatusMethodNotAllowed)
}

func TestAnAgentReachesOnlyItsJobsStorage(t *testing.T) {
	s := onFolder(t)
	s.create("ContainerNode", "/in", "/private")
	offer := s.Book(testkit.Executable + "resources: {storage: {name: in, type: persistent-storage, spec: {path: in}}}")
	agent := s.Start(offer.Ident)

	area := s.URL + agentapi.VOSpacePath(agent.Credentials) + "/nodes/local"
	call := func(method, name, token string) int {
		return rawCall(method, area+name, nil, "Authorization", "Bearer "+token).Status
	}
	token := agent.Credentials.Token
	testkit.Equal(t, "status for the job's storage", call(get, "/in", token), http.StatusOK)
	testkit.Equal(t, "status for another node", call(get, "/private", token), http.StatusForbidden)
	testkit.Equal(t, "status for a deletion", call(remove, "/in", token), http.StatusMethodNotAllowed)
	testkit.Equal(t, "status for a wrong token", call(get, "/in", "wrong"), http.StatusForbidden)

	agent.Exit(0, nil)
	testkit.Equal(t, "status after the job's end", call(get, "/in", token), http.StatusForbidden)
}
