package outbound

import (
	"io"
	"net/http"
	"net/http/httputil"
)

// WrapReverseProxy wraps a reverse proxy to prevent a race in net/http that can cut a reply short.
//
// An HTTP server closes the request's body when the reply begins. At that moment, the proxy's transport may still be about to
// read the body once more, to check that it is no longer than its Content-Length. That read fails, and the transport drops
// the connection on which the reply is arriving. The wrapper prevents this: after Content-Length bytes it reports the end of
// the body, without reading from the real body.
func WrapReverseProxy(proxy *httputil.ReverseProxy) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength > 0 {
			r = r.Clone(r.Context())
			r.Body = readCloser{Reader: io.LimitReader(r.Body, r.ContentLength), Closer: r.Body}
		}
		proxy.ServeHTTP(w, r)
	})
}

type readCloser struct {
	io.Reader
	io.Closer
}
