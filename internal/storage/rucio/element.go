package rucio

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
)

// supportedSchemes are the schemes of PFNs that can be reached over HTTP, the best first.
// "dav" is WebDAV over HTTP, and "davs" is WebDAV over HTTPS.
var supportedSchemes = []string{"https", "davs", "http", "dav"}

// httpSchemes gives the scheme with which each of supportedSchemes is really called.
var httpSchemes = map[string]string{"https": "https", "davs": "https", "http": "http", "dav": "http"}

// httpURL returns the URL with which a PFN is called.
func httpURL(pfn string) string {
	scheme, rest, _ := strings.Cut(pfn, "://")
	return httpSchemes[scheme] + "://" + rest
}

// newElementClient returns a client for storage elements. It sends the token only to the origin at which a call starts.
// An element may redirect to its disk servers, but those need no token: the element puts their authorisation in the URL.
func newElementClient(transport http.RoundTripper, token string) web.Client {
	if token == "" {
		return web.Client{Transport: transport}
	}
	sign := func(r *http.Request) error {
		return web.HeaderSigner(originalURL(r), "Authorization", "Bearer "+token)(r)
	}
	return web.Client{Transport: transport, Sign: sign}
}

// originalURL returns the URL that was called before any redirects led to this request.
func originalURL(r *http.Request) string {
	for r.Response != nil {
		r = r.Response.Request
	}
	return r.URL.String()
}

// uploadToElement stores a file's bytes at a URL of an element, and checks that the element has them whole.
func (l *Location) uploadToElement(ctx context.Context, address string, body *transfer.Body, sum checksum.Sum) error {
	put := web.Call{Method: http.MethodPut, URL: address, Body: body.Section(0, body.Size)}
	_, _, err := l.elements.Read(ctx, put)
	if isParentMissing(err) {
		if err := l.makeCollection(ctx, parentURL(address)); err != nil {
			return err
		}
		_, _, err = l.elements.Read(ctx, put)
	}
	if err != nil {
		return err
	}
	return l.verifyOnElement(ctx, address, body.Size, sum)
}

// verifyOnElement compares the size and the checksum of a stored file, as far as the element gives them.
func (l *Location) verifyOnElement(ctx context.Context, address string, size int64, sum checksum.Sum) error {
	// Want-Digest asks the element to put the Adler-32 checksum, which Rucio uses, in the header Digest (RFC 3230).
	head := web.Call{Method: http.MethodHead, URL: address, Header: []string{"Want-Digest", "adler32"}}
	_, header, err := l.elements.Read(ctx, head)
	if err != nil {
		return err
	}

	storedSize := web.ParseSize(header.Get("Content-Length"))
	if storedSize != transfer.UnknownSize && storedSize != size {
		return fmt.Errorf("it has %d bytes, and the element has %d", size, storedSize)
	}
	storedSum := checksum.FromDigest(header.Get("Digest"))
	if storedSum.Algorithm != sum.Algorithm {
		return nil
	}
	return transfer.CompareSums(sum, storedSum)
}

// makeCollection makes a WebDAV folder, and any missing folders above it.
// WebDAV calls a folder a collection, and makes it with the method MKCOL.
func (l *Location) makeCollection(ctx context.Context, address string) error {
	mkcol := web.Call{Method: "MKCOL", URL: address + "/"}
	_, _, err := l.elements.Read(ctx, mkcol)
	if isParentMissing(err) && !isTopFolder(address) {
		if err := l.makeCollection(ctx, parentURL(address)); err != nil {
			return err
		}
		_, _, err = l.elements.Read(ctx, mkcol)
	}

	// WebDAV answers 405 if the folder already exists.
	if web.StatusOf(err) == http.StatusMethodNotAllowed {
		return nil
	}
	return err
}

// isParentMissing reports whether a PUT or a MKCOL may have failed because the folder above does not exist.
// WebDAV prescribes the status 409 for that, and 404 is taken to mean the same.
func isParentMissing(err error) bool {
	status := web.StatusOf(err)
	return status == http.StatusConflict || status == http.StatusNotFound
}

func parentURL(address string) string {
	return address[:strings.LastIndex(address, "/")]
}

// isTopFolder reports whether a URL has no folder above it that could be made: its path has at most one name.
func isTopFolder(address string) bool {
	return strings.Count(address, "/") <= strings.Count("https://host/folder", "/")
}
