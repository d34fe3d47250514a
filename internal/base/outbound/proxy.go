package outbound

import (
	"io"
	"net/http"
	"net/http/httputil"
)

// Whole returns a proxy whose replies are not cut short.
//
// A server closes the request's body when the reply begins. The proxy's transport may then still be about to check that the body
// has no more bytes than it said; it finds it closed, and drops the connection that the reply is coming on. So the body ends by its length.
func Whole(proxy *httputil.ReverseProxy) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength > 0 {
			r = r.Clone(r.Context())
			r.Body = struct {
				io.Reader
				io.Closer
			}{io.LimitReader(r.Body, r.ContentLength), r.Body}
		}
		proxy.ServeHTTP(w, r)
	})
}
