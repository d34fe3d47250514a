// Package caverntest stands in for cavern, the VOSpace server of the Canadian Astronomy Data Centre (CADC), which needs
// Tomcat and PostgreSQL. It serves a folder as a VOSpace, with cavern's departures from the standard:
//
//   - It does not delete a folder (a container node) that has children.
//   - It does not split a listing into pages, and ignores the parameter "limit" unless that is 0.
//   - It does not copy nodes, and does not itself move files to or from other services.
//
// It shares no code with our own service.
package caverntest

import (
	"encoding/xml"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

// Token is the only bearer token that the server accepts. Tests search for "marker-secret" to find secrets that have leaked.
const Token = "marker-secret.token"

const (
	authority    = "vos://example.org!cavern"
	vosNamespace = "http://www.ivoa.net/xml/VOSpace/v2.0"
	xsiNamespace = "http://www.w3.org/2001/XMLSchema-instance"
)

// Server is a stand-in for cavern. At the start it has only the folder /home.
type Server struct {
	URL string
	// Dir is the local folder that the server serves.
	Dir string
	// OverQuota is the name of a file whose upload fails because the user is over quota.
	OverQuota atomic.Pointer[string]
	// WithoutFiles hides the endpoint for direct downloads, so that a client must negotiate a transfer.
	WithoutFiles atomic.Bool

	// transfers maps the ID of each negotiated transfer to its <protocol> element.
	transfers      sync.Map
	lastTransferID atomic.Int64
}

// New starts a server, which stops when the test ends.
func New(t testing.TB) *Server {
	s := &Server{Dir: testkit.Tree{"home/": ""}.Write(t)}

	// "/arc" is the root of the service. A client learns the other routes from /capabilities and from negotiated transfers.
	// A transfer's URL is under /preauth ("authorized in advance"), and needs no token.
	mux := http.NewServeMux()
	mux.HandleFunc("GET /arc/capabilities", s.capabilities)
	mux.HandleFunc("/arc/preauth/{path...}", s.serveContent)
	mux.HandleFunc("GET /arc/tree", requireToken(s.getNode))
	mux.HandleFunc("GET /arc/tree/{path...}", requireToken(s.getNode))
	mux.HandleFunc("PUT /arc/tree/{path...}", requireToken(s.createContainer))
	mux.HandleFunc("DELETE /arc/tree/{path...}", requireToken(s.deleteNode))
	mux.HandleFunc("GET /arc/files/{path...}", requireToken(s.serveContent))
	mux.HandleFunc("POST /arc/sync", requireToken(s.negotiate))
	mux.HandleFunc("GET /arc/transfers/{id}/results/transferDetails", requireToken(s.transferDetails))

	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	s.URL = server.URL + "/arc"
	return s
}

func requireToken(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer "+Token {
			http.Error(w, "NotAuthenticated: no good token", http.StatusUnauthorized)
			return
		}
		next(w, r)
	}
}

// capabilities tells a client the URL of each part of the VOSpace standard that the server has.
func (s *Server) capabilities(w http.ResponseWriter, _ *http.Request) {
	// Each key is the end of a part's ID: "nodes" reads and changes files and folders, "sync" negotiates a transfer in one call,
	// and "files-proto" downloads a file directly.
	routes := map[string]string{"/v2.0#nodes": "tree", "#sync-2.1": "sync"}
	if !s.WithoutFiles.Load() {
		routes["#files-proto"] = "files"
	}

	fmt.Fprint(w, `<vosi:capabilities xmlns:vosi="http://www.ivoa.net/xml/VOSICapabilities/v1.0">`)
	for standard, route := range routes {
		fmt.Fprintf(w, `<capability standardID="ivo://ivoa.net/std/VOSpace%s">`, standard)
		fmt.Fprintf(w, `<interface><accessURL> %s/%s </accessURL></interface></capability>`, s.URL, route)
	}
	fmt.Fprint(w, `</vosi:capabilities>`)
}

// localPath returns the file or folder that a request is about.
func (s *Server) localPath(r *http.Request) string {
	return filepath.Join(s.Dir, path.Clean("/"+r.PathValue("path")))
}

// escapePath makes a node's path fit for a URI inside an XML document.
func escapePath(name string) string {
	address := url.URL{Path: path.Clean("/" + name)}
	return html.EscapeString(address.EscapedPath())
}

func (s *Server) getNode(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	// A client sends "uri" to ask for the page of a listing that starts at that child.
	if query.Has("uri") {
		http.Error(w, "OptionNotSupported: batch options not supported", http.StatusBadRequest)
		return
	}
	info, err := os.Stat(s.localPath(r))
	if err != nil {
		http.Error(w, "NodeNotFound: "+r.PathValue("path"), http.StatusNotFound)
		return
	}
	withChildren := query.Get("limit") != "0"
	s.writeNode(w, r.PathValue("path"), info, withChildren)
}

func (s *Server) writeNode(w io.Writer, name string, info os.FileInfo, withChildren bool) {
	uri := authority + escapePath(name)
	fmt.Fprintf(w, `<node xmlns="%[1]s" xmlns:v="%[1]s" xmlns:i="%[2]s" uri="%[3]s" `, vosNamespace, xsiNamespace, uri)
	if !info.IsDir() {
		length := fmt.Sprintf(`<property uri="ivo://ivoa.net/vospace/core#length">%d</property>`, info.Size())
		fmt.Fprintf(w, `i:type="v:DataNode"><properties>%s</properties></node>`, length)
		return
	}

	fmt.Fprint(w, `i:type="v:ContainerNode"><nodes>`)
	if withChildren {
		s.writeChildren(w, name)
	}
	fmt.Fprint(w, `</nodes></node>`)
}

// writeChildren writes a node for each child of a folder. It leaves out a child that is deleted meanwhile.
func (s *Server) writeChildren(w io.Writer, container string) {
	entries, _ := os.ReadDir(filepath.Join(s.Dir, container))
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			s.writeNode(w, container+"/"+entry.Name(), info, false)
		}
	}
}

// pathOfURI returns the path of a node's URI. It reports false unless the URI belongs to this service.
func pathOfURI(uri string) (string, bool) {
	escaped, ok := strings.CutPrefix(uri, authority)
	if !ok {
		return "", false
	}
	name, err := url.PathUnescape(escaped)
	return name, err == nil
}

func (s *Server) createContainer(w http.ResponseWriter, r *http.Request) {
	var node struct {
		XMLName xml.Name `xml:"http://www.ivoa.net/xml/VOSpace/v2.0 node"`
		URI     string   `xml:"uri,attr"`
	}
	_ = xml.NewDecoder(r.Body).Decode(&node) // A malformed node has no URI, and is refused for that.
	name, ok := pathOfURI(node.URI)
	if !ok || name != "/"+r.PathValue("path") {
		http.Error(w, "InvalidURI: "+node.URI, http.StatusBadRequest)
		return
	}

	err := os.Mkdir(s.localPath(r), 0o755)
	if os.IsExist(err) {
		http.Error(w, "DuplicateNode: "+name, http.StatusConflict)
		return
	}
	if err != nil {
		http.Error(w, "ContainerNotFound: "+name, http.StatusNotFound)
	}
}

func (s *Server) deleteNode(w http.ResponseWriter, r *http.Request) {
	err := os.Remove(s.localPath(r))
	if os.IsNotExist(err) {
		http.Error(w, "NodeNotFound: "+r.PathValue("path"), http.StatusNotFound)
		return
	}
	if err != nil {
		http.Error(w, "InvalidArgument: container is not empty", http.StatusBadRequest)
	}
}

// protocolByDirection has the standard's names for an upload ("push") and a download ("pull"), and for the HTTP method of each.
var protocolByDirection = map[string]string{"pushToVoSpace": "httpsput", "pullFromVoSpace": "httpsget"}

// negotiate answers a request for a transfer. It redirects to transferDetails, which gives the URL for the file's bytes.
func (s *Server) negotiate(w http.ResponseWriter, r *http.Request) {
	var request struct {
		Target    string `xml:"http://www.ivoa.net/xml/VOSpace/v2.0 target"`
		Direction string `xml:"http://www.ivoa.net/xml/VOSpace/v2.0 direction"`
	}
	_ = xml.NewDecoder(r.Body).Decode(&request) // A malformed request has no target, and is refused for that.
	protocol := protocolByDirection[request.Direction]
	name, ok := pathOfURI(request.Target)
	if !ok || protocol == "" {
		http.Error(w, "OperationNotSupported: "+request.Direction, http.StatusBadRequest)
		return
	}

	endpoint := s.URL + "/preauth" + escapePath(name)
	element := fmt.Sprintf(`<protocol uri="ivo://ivoa.net/vospace/core#%s"><endpoint>%s</endpoint></protocol>`, protocol, endpoint)
	id := strconv.FormatInt(s.lastTransferID.Add(1), 10)
	s.transfers.Store(id, element)
	http.Redirect(w, r, "/arc/transfers/"+id+"/results/transferDetails", http.StatusSeeOther)
}

func (s *Server) transferDetails(w http.ResponseWriter, r *http.Request) {
	protocol, _ := s.transfers.Load(r.PathValue("id"))
	fmt.Fprintf(w, `<transfer xmlns="%s">%s</transfer>`, vosNamespace, protocol)
}

// serveContent serves the download or the upload of a file.
func (s *Server) serveContent(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodPut {
		http.ServeFile(w, r, s.localPath(r))
		return
	}

	content, err := io.ReadAll(r.Body)
	if err != nil {
		http.Error(w, "InvalidArgument: the upload is incomplete", http.StatusBadRequest)
		return
	}
	overQuota := s.OverQuota.Load()
	if overQuota != nil && *overQuota == path.Base(r.URL.Path) {
		http.Error(w, "RequestEntityTooLarge: over quota", http.StatusRequestEntityTooLarge)
		return
	}
	if err := os.WriteFile(s.localPath(r), content, 0o644); err != nil {
		http.Error(w, "ContainerNotFound: "+r.PathValue("path"), http.StatusNotFound)
	}
}
