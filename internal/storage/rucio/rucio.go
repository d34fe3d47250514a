// Package rucio is a file, a dataset or a container of a Rucio instance. Rucio keeps the
// catalogue; the bytes are on storage elements, which we reach over HTTP or WebDAV.
package rucio

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
)

// Data implements transfer.Source and Sink.
type Data struct {
	spec document.StorageSpec
	via  http.RoundTripper
	// elements calls the storage elements.
	elements web.Client

	signingIn, preparing sync.Mutex
	token                string
	prepared             bool
}

// New returns the data that a spec names.
func New(via http.RoundTripper, spec document.StorageSpec) *Data {
	sign := func(r *http.Request) error {
		// An element redirects to its disk servers with a grant of their own in the URL.
		first := r
		for first.Response != nil {
			first = first.Response.Request
		}
		if spec.Keys.ElementToken == "" {
			return nil
		}
		return web.Header(first.URL.String(), "Authorization", "Bearer "+spec.Keys.ElementToken)(r)
	}
	return &Data{spec: spec, via: via, elements: web.Client{Via: via, Sign: sign}, token: spec.Keys.Token}
}

const tokenHeader = "X-Rucio-Auth-Token"

// signIn returns a token. With a password it gets a new one in place of one that was refused.
func (d *Data) signIn(ctx context.Context, refused string) (string, error) {
	d.signingIn.Lock()
	defer d.signingIn.Unlock()
	keys := d.spec.Keys
	if keys.Username == "" || d.token != refused {
		return d.token, nil
	}
	if !outbound.SafeURL(d.spec.Endpoint) {
		return "", web.ErrUnsafe
	}
	client := web.Client{Via: d.via, Sign: web.Header(d.spec.Endpoint, "X-Rucio-Password", keys.Password)}
	_, header, err := client.Read(ctx, web.Call{URL: d.spec.Endpoint + "/auth/userpass", Header: []string{"X-Rucio-Account", d.spec.Account, "X-Rucio-Username", keys.Username}})
	d.token = header.Get(tokenHeader)
	return d.token, err
}

type object = map[string]any

// call sends in as JSON unless it is nil, and returns the reply.
func (d *Data) call(ctx context.Context, method, route string, in any) (reply []byte, err error) {
	call := web.Call{Method: method, URL: d.spec.Endpoint + route, Header: []string{"Accept", "application/json, application/x-json-stream"}}
	if in != nil {
		text, _ := json.Marshal(in) // of plain values
		call.Body, call.Header = web.Text(text), append(call.Header, "Content-Type", "application/json")
	}
	token := ""
	for range 2 {
		if token, err = d.signIn(ctx, token); err != nil {
			return nil, err
		}
		reply, _, err = web.Client{Via: d.via, Sign: web.Header(d.spec.Endpoint, tokenHeader, token)}.Read(ctx, call)
		if web.Status(err) != http.StatusUnauthorized {
			break
		}
	}
	return reply, err
}

// is reports whether the server refused a call with one of these exceptions.
func is(err error, exceptions ...string) bool {
	reply, _ := errors.AsType[*web.StatusError](err)
	return reply != nil && slices.ContainsFunc(exceptions, func(name string) bool { return strings.Contains(reply.Said, `"`+name+`"`) })
}

// replica is one line of a list of replicas.
type replica struct {
	Scope, Name, Adler32, MD5 string
	Bytes                     int64
	PFNs                      map[string]struct{ Priority int }
}

func (r replica) id() [2]string { return [2]string{r.Scope, r.Name} }

func (r replica) sum() checksum.Sum {
	return cmp.Or(checksum.Adler32.Hex(r.Adler32), checksum.MD5.Hex(r.MD5))
}

// schemes are those that are HTTP, with what each is called in a URL that we can call.
var schemes = map[string]string{"https": "https", "davs": "https", "http": "http", "dav": "http"}

// preferred lists them, best first.
var preferred = []string{"https", "davs", "http", "dav"}

func overHTTP(pfn string) string {
	scheme, rest, _ := strings.Cut(pfn, "://")
	return schemes[scheme] + "://" + rest
}

func (d *Data) did(name string) object { return object{"scope": d.spec.Scope, "name": name} }

func (d *Data) didRoute(name string) string {
	return "/dids/" + url.PathEscape(d.spec.Scope) + "/" + url.PathEscape(name)
}

func (d *Data) replicas(ctx context.Context, name string, states bool) ([]replica, error) {
	return d.lines(ctx, http.MethodPost, "/replicas/list", object{"dids": []object{d.did(name)}, "schemes": preferred, "all_states": states})
}

// lines makes a call whose reply has a line for each file.
func (d *Data) lines(ctx context.Context, method, route string, in any) (all []replica, _ error) {
	reply, err := d.call(ctx, method, route, in)
	for lines := json.NewDecoder(bytes.NewReader(reply)); err == nil && lines.More(); {
		var r replica
		if err = lines.Decode(&r); err != nil {
			return all, retry.Final(fmt.Errorf("the reply is not Rucio's: %w", err))
		}
		all = append(all, r)
	}
	return all, err
}

// List implements transfer.Lister. The files of a container's datasets all lie side by side.
func (d *Data) List(ctx context.Context) (files []transfer.File, _ error) {
	if _, err := d.call(ctx, http.MethodGet, d.didRoute(d.spec.Name)+"/status", nil); is(err, "DataIdentifierNotFound") {
		return nil, transfer.ErrMissing
	} else if err != nil {
		return nil, err
	}
	// The list of replicas leaves out a file that has none, so the catalogue says which files there are.
	all, err := d.lines(ctx, http.MethodGet, d.didRoute(d.spec.Name)+"/files", nil)
	if err != nil {
		return nil, err
	} else if len(all) > document.MaxFiles {
		return nil, transfer.ErrTooMany
	}
	available, err := d.replicas(ctx, d.spec.Name, false)
	if err != nil {
		return nil, err
	}
	places, seen := map[[2]string]replica{}, map[[2]string]bool{}
	for _, r := range available {
		places[r.id()] = r
	}
	for _, r := range all {
		if seen[r.id()] { // in two datasets of a container
			continue
		}
		seen[r.id()], r.PFNs, r.MD5 = true, places[r.id()].PFNs, places[r.id()].MD5
		file := transfer.File{Name: fileName(d.spec.Name, r.Name), Size: web.Number(fmt.Sprint(r.Bytes)), Sum: r.sum(), Lone: r.Name == d.spec.Name && r.Scope == d.spec.Scope}
		for pfn := range r.PFNs {
			file.Replicas = append(file.Replicas, pfn)
		}
		slices.SortFunc(file.Replicas, func(a, b string) int {
			return cmp.Or(cmp.Compare(r.PFNs[a].Priority, r.PFNs[b].Priority), cmp.Compare(a, b))
		})
		if len(file.Replicas) == 0 {
			return files, retry.Final(fmt.Errorf("%s has no replica that is available over HTTP or WebDAV", fault.Quote(r.Name)))
		}
		files = append(files, file)
	}
	return files, nil
}

// Reach implements transfer.Lister. The parent of a name is its scope.
func (d *Data) Reach(ctx context.Context) (missing int, _ error) {
	reply, err := d.call(ctx, http.MethodGet, "/scopes/", nil)
	if quoted, _ := json.Marshal(d.spec.Scope); err == nil && !bytes.Contains(reply, quoted) { // which are names or objects, by the version
		err = retry.Final(fmt.Errorf("there is no scope %s", fault.Quote(d.spec.Scope)))
	}
	if err == nil && d.spec.RSE != "" {
		_, err = d.destination(ctx, d.spec.Name)
	}
	return 0, err
}

// Open implements transfer.Source. Each try starts at the next replica, and passes over those that refuse.
func (d *Data) Open(ctx context.Context, f transfer.File, from transfer.Resume) (content transfer.Content, err error) {
	for i := range f.Replicas {
		var failure error
		if content, failure = d.elements.Get(ctx, overHTTP(f.Replicas[(from.Try+i)%len(f.Replicas)]), transfer.Resume{Offset: from.Offset}); failure == nil {
			return content, nil
		} else if err == nil || retry.IsFinal(err) {
			err = failure
		}
	}
	return content, err
}
