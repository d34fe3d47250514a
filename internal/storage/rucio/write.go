package rucio

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/http"
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
)

// Create implements transfer.Sink. The dataset is made with its first file, so that its rule's lifetime counts from then.
func (*Data) Create(context.Context) error { return nil }

// MakeFolder implements transfer.Sink. Rucio has no folders.
func (*Data) MakeFolder(context.Context, string, bool) error { return nil }

// prepare makes the dataset, and the rule that keeps its files on the element.
func (d *Data) prepare(ctx context.Context) error {
	d.preparing.Lock()
	defer d.preparing.Unlock()
	if d.prepared {
		return nil
	}
	if _, err := d.call(ctx, http.MethodPost, "/dids", []object{{"scope": d.spec.Scope, "name": d.spec.Name, "type": "DATASET"}}); err != nil && !is(err, "DataIdentifierAlreadyExists") {
		return fmt.Errorf("make the dataset: %w", err)
	}
	rule := object{"dids": []object{d.did(d.spec.Name)}, "account": d.spec.Account, "copies": 1, "rse_expression": d.spec.RSE}
	if d.spec.MaxLifetime > 0 {
		rule["lifetime"] = int64(math.Ceil(d.spec.MaxLifetime.Std().Seconds()))
	}
	if _, err := d.call(ctx, http.MethodPost, "/rules/", rule); err != nil && !is(err, "DuplicateRule") {
		return fmt.Errorf("make the rule: %w", err)
	}
	d.prepared = true
	return nil
}

// destination returns where on the element a file of that name belongs.
func (d *Data) destination(ctx context.Context, name string) (pfn string, _ error) {
	route := "/rses/" + url.PathEscape(d.spec.RSE)
	reply, err := d.call(ctx, http.MethodGet, route+"/protocols", nil)
	var protocols []struct {
		Scheme  string
		Domains struct{ WAN struct{ Write int } }
	}
	if err != nil || json.Unmarshal(reply, &protocols) != nil {
		return "", cmp.Or(err, retry.Final(errors.New("the reply is not Rucio's")))
	}
	for _, scheme := range preferred {
		for _, protocol := range protocols {
			if protocol.Scheme != scheme || protocol.Domains.WAN.Write == 0 {
				continue
			}
			lfn := d.spec.Scope + ":" + name
			var pfns map[string]string
			if reply, err = d.call(ctx, http.MethodGet, route+"/lfns2pfns?"+url.Values{"lfn": {lfn}, "scheme": {scheme}}.Encode(), nil); err == nil {
				err = retry.Final(json.Unmarshal(reply, &pfns))
			}
			return pfns[lfn], err
		}
	}
	return "", retry.Final(fmt.Errorf("the element %s takes no uploads over HTTP or WebDAV", fault.Quote(d.spec.RSE)))
}

// Put implements transfer.Sink. The replica is registered before its bytes are sent, so that none are
// ever on the element unknown to Rucio, and none of another file are overwritten.
func (d *Data) Put(ctx context.Context, name string, body *transfer.Body) (href string, _ error) {
	name = logicalName(d.spec.Name, name)
	sum, err := body.Sum(checksum.Adler32, 0, body.Size)
	if err = cmp.Or(err, d.prepare(ctx)); err != nil {
		return "", err
	}
	pfn, err := d.destination(ctx, name)
	if err != nil {
		return "", err
	}
	known, err := d.replicas(ctx, name, true)
	if err != nil && !is(err, "DataIdentifierNotFound") {
		return "", err
	} else if len(known) > 0 && (known[0].Bytes != body.Size || known[0].sum() != sum) {
		return "", retry.Final(fmt.Errorf("Rucio has %s with other content, and its files cannot change", fault.Quote(name))) //nolint:staticcheck // a name
	}

	onElement := func(method string, fields object) error {
		maps.Copy(fields, d.did(name))
		_, err := d.call(ctx, method, "/replicas", object{"rse": d.spec.RSE, "files": []object{fields}})
		return err
	}
	if err := onElement(http.MethodPost, object{"bytes": body.Size, "adler32": sum.Hex, "state": "C"}); err != nil && !is(err, "Duplicate") {
		return "", fmt.Errorf("register it: %w", err)
	}
	if err := d.send(ctx, overHTTP(pfn), body, sum); err != nil {
		return "", err
	}
	if err := onElement(http.MethodPut, object{"state": "A"}); err != nil {
		return "", fmt.Errorf("mark it available: %w", err)
	}
	attach := object{"attachments": []object{{"scope": d.spec.Scope, "name": d.spec.Name, "dids": []object{d.did(name)}}}, "ignore_duplicate": true}
	if _, err := d.call(ctx, http.MethodPost, "/dids/attachments", attach); err != nil {
		return "", fmt.Errorf("attach it: %w", err)
	}
	return overHTTP(pfn), nil
}

// send stores the bytes, and has the element say what it got.
func (d *Data) send(ctx context.Context, address string, body *transfer.Body, sum checksum.Sum) error {
	put := web.Call{Method: http.MethodPut, URL: address, Body: body.Section(0, body.Size)}
	_, _, err := d.elements.Read(ctx, put)
	if lacksParent(err) {
		if err = d.makeCollection(ctx, address[:strings.LastIndex(address, "/")]); err == nil {
			_, _, err = d.elements.Read(ctx, put)
		}
	}
	if err != nil {
		return err
	}
	_, header, err := d.elements.Read(ctx, web.Call{Method: http.MethodHead, URL: address, Header: []string{"Want-Digest", "adler32"}})
	if size := web.Number(header.Get("Content-Length")); size != body.Size && size != transfer.UnknownSize {
		return fmt.Errorf("it has %d bytes, and the element has %d", body.Size, size)
	}
	if got := checksum.FromDigest(header.Get("Digest")); got.Algorithm == sum.Algorithm {
		return transfer.Compare(sum, got)
	}
	return err
}

func lacksParent(err error) bool {
	return web.Status(err) == http.StatusConflict || web.Status(err) == http.StatusNotFound
}

// makeCollection makes a folder of WebDAV, with those above it. One that exists does not allow the method.
func (d *Data) makeCollection(ctx context.Context, address string) error {
	call := web.Call{Method: "MKCOL", URL: address + "/"}
	_, _, err := d.elements.Read(ctx, call)
	if lacksParent(err) && strings.Count(address, "/") > 3 {
		if err = d.makeCollection(ctx, address[:strings.LastIndex(address, "/")]); err == nil {
			_, _, err = d.elements.Read(ctx, call)
		}
	}
	if web.Status(err) == http.StatusMethodNotAllowed {
		return nil
	}
	return err
}
