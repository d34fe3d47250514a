// Package caverntest stands in for CADC's cavern, which needs Tomcat and PostgreSQL. It serves a folder as a
// VOSpace, with cavern's departures from the standard: it deletes no container that has children, has no
// pages and ignores a positive limit, and neither copies nor calls other services. It shares no code with our own service.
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
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

// Token is the one that it takes. It is marked, so that a test can look for it.
const Token = "marker-secret.token"

const authority = "vos://example.org!cavern"

// Server is a cavern that starts with the container /home.
type Server struct {
	URL, Dir string
	// Refuse is the name of a file for which there is no quota.
	Refuse atomic.Pointer[string]
	// WithoutFiles hides the endpoint for bytes, so that a download must be negotiated.
	WithoutFiles atomic.Bool

	jobs sync.Map
	next atomic.Int64
}

// New starts one.
func New(t testing.TB) *Server {
	s := &Server{Dir: testkit.Tree{"home/": ""}.Write(t)}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /arc/capabilities", s.capabilities)
	mux.HandleFunc("/arc/preauth/{path...}", s.bytes)
	for pattern, handle := range map[string]http.HandlerFunc{
		"GET /arc/tree": s.read, "GET /arc/tree/{path...}": s.read, "PUT /arc/tree/{path...}": s.create, "DELETE /arc/tree/{path...}": s.delete,
		"GET /arc/files/{path...}": s.bytes, "POST /arc/sync": s.negotiate, "GET /arc/transfers/{id}/results/transferDetails": s.details,
	} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Authorization") != "Bearer "+Token {
				http.Error(w, "NotAuthenticated: no good token", http.StatusUnauthorized)
			} else {
				handle(w, r)
			}
		})
	}
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	s.URL = server.URL + "/arc"
	return s
}

func (s *Server) capabilities(w http.ResponseWriter, _ *http.Request) {
	fmt.Fprint(w, `<vosi:capabilities xmlns:vosi="http://www.ivoa.net/xml/VOSICapabilities/v1.0">`)
	for id, route := range map[string]string{"/v2.0#nodes": "tree", "#sync-2.1": "sync", "#files-proto": "files"} {
		if route != "files" || !s.WithoutFiles.Load() {
			fmt.Fprintf(w, `<capability standardID="ivo://ivoa.net/std/VOSpace%s"><interface><accessURL> %s/%s </accessURL></interface></capability>`, id, s.URL, route)
		}
	}
	fmt.Fprint(w, `</vosi:capabilities>`)
}

func (s *Server) file(r *http.Request) string {
	return filepath.Join(s.Dir, path.Clean("/"+r.PathValue("path")))
}

func escaped(name string) string {
	return html.EscapeString((&url.URL{Path: path.Clean("/" + name)}).EscapedPath())
}

func (s *Server) read(w http.ResponseWriter, r *http.Request) {
	info, err := os.Stat(s.file(r))
	switch {
	case r.URL.Query().Has("uri"):
		http.Error(w, "OptionNotSupported: batch options not supported", http.StatusBadRequest)
	case err != nil:
		http.Error(w, "NodeNotFound: "+r.PathValue("path"), http.StatusNotFound)
	default:
		s.describe(w, r.PathValue("path"), info, r.URL.Query().Get("limit") != "0")
	}
}

func (s *Server) describe(w io.Writer, name string, info os.FileInfo, withChildren bool) {
	fmt.Fprintf(w, `<node xmlns="http://www.ivoa.net/xml/VOSpace/v2.0" xmlns:v="http://www.ivoa.net/xml/VOSpace/v2.0" xmlns:i="http://www.w3.org/2001/XMLSchema-instance" uri="%s%s" `, authority, escaped(name))
	if !info.IsDir() {
		fmt.Fprintf(w, `i:type="v:DataNode"><properties><property uri="ivo://ivoa.net/vospace/core#length">%d</property></properties></node>`, info.Size())
		return
	}
	fmt.Fprint(w, `i:type="v:ContainerNode"><nodes>`)
	entries, _ := os.ReadDir(filepath.Join(s.Dir, name))
	for _, entry := range entries {
		if child, err := entry.Info(); err == nil && withChildren {
			s.describe(w, name+"/"+entry.Name(), child, false)
		}
	}
	fmt.Fprint(w, `</nodes></node>`)
}

// target returns the path of a URI, if that is one of this service's.
func target(uri string) (_ string, ok bool) {
	rest, ok := strings.CutPrefix(uri, authority)
	name, err := url.PathUnescape(rest)
	return name, ok && err == nil
}

func (s *Server) create(w http.ResponseWriter, r *http.Request) {
	var node struct {
		XMLName xml.Name `xml:"http://www.ivoa.net/xml/VOSpace/v2.0 node"`
		URI     string   `xml:"uri,attr"`
	}
	_ = xml.NewDecoder(r.Body).Decode(&node) // one that is not sound has no uri
	if name, ok := target(node.URI); !ok || name != "/"+r.PathValue("path") {
		http.Error(w, "InvalidURI: "+node.URI, http.StatusBadRequest)
	} else if err := os.Mkdir(s.file(r), 0o755); os.IsExist(err) {
		http.Error(w, "DuplicateNode: "+name, http.StatusConflict)
	} else if err != nil {
		http.Error(w, "ContainerNotFound: "+name, http.StatusNotFound)
	}
}

func (s *Server) delete(w http.ResponseWriter, r *http.Request) {
	if err := os.Remove(s.file(r)); os.IsNotExist(err) {
		http.Error(w, "NodeNotFound: "+r.PathValue("path"), http.StatusNotFound)
	} else if err != nil {
		http.Error(w, "InvalidArgument: container is not empty", http.StatusBadRequest)
	}
}

func (s *Server) negotiate(w http.ResponseWriter, r *http.Request) {
	var request struct {
		Target    string `xml:"http://www.ivoa.net/xml/VOSpace/v2.0 target"`
		Direction string `xml:"http://www.ivoa.net/xml/VOSpace/v2.0 direction"`
	}
	_ = xml.NewDecoder(r.Body).Decode(&request) // one that is not sound has no target
	protocol := map[string]string{"pushToVoSpace": "httpsput", "pullFromVoSpace": "httpsget"}[request.Direction]
	name, ok := target(request.Target)
	if !ok || protocol == "" {
		http.Error(w, "OperationNotSupported: "+request.Direction, http.StatusBadRequest)
		return
	}
	id := fmt.Sprint(s.next.Add(1))
	s.jobs.Store(id, fmt.Sprintf(`<protocol uri="ivo://ivoa.net/vospace/core#%s"><endpoint>%s/preauth%s</endpoint></protocol>`, protocol, s.URL, escaped(name)))
	http.Redirect(w, r, "/arc/transfers/"+id+"/results/transferDetails", http.StatusSeeOther)
}

func (s *Server) details(w http.ResponseWriter, r *http.Request) {
	protocol, _ := s.jobs.Load(r.PathValue("id"))
	fmt.Fprintf(w, `<transfer xmlns="http://www.ivoa.net/xml/VOSpace/v2.0">%s</transfer>`, protocol)
}

func (s *Server) bytes(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodPut {
		http.ServeFile(w, r, s.file(r))
		return
	}
	content, err := io.ReadAll(r.Body)
	if refused := s.Refuse.Load(); refused != nil && *refused == path.Base(r.URL.Path) {
		http.Error(w, "RequestEntityTooLarge: over quota", http.StatusRequestEntityTooLarge)
	} else if err != nil || os.WriteFile(s.file(r), content, 0o644) != nil {
		http.Error(w, "ContainerNotFound: "+r.PathValue("path"), http.StatusNotFound)
	}
}
