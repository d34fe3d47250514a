package federation

import (
	"bytes"
	"encoding/base64"
	"io"
	"mime"
	"net/http"
	"net/url"
	"path"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
)

// maxLogPartBytes is the most of a log that we serve as one part. That much fits in one reply, even on AWS Lambda.
const maxLogPartBytes = 3 << 20

// resultHeaders are the headers of a result that are passed on to the user. Location is among them because the upstream
// may redirect to a signed URL of an S3 bucket. The user can follow that redirect without us, and needs no credentials there.
var resultHeaders = []string{"Location", "Content-Length", "Content-Range", "Accept-Ranges", "Digest", "ETag", "Last-Modified"}

// Logs implements plannerapi.Remote.
// If our replies or the upstream's are limited in size, it serves one part of the log, with a link to the next part.
func (r *remote) Logs(w http.ResponseWriter, httpRequest *http.Request) error {
	offset := logOffset(httpRequest.URL.Query())
	response, err := r.federation.send(httpRequest.Context(), r.newCall(http.MethodGet, r.logRoute(offset), nil))
	if err != nil {
		return r.upstream.userError(err)
	}
	defer response.Body.Close()

	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	upstreamHasMore := strings.Contains(response.Header.Get("Link"), `rel="next"`)
	if r.federation.MaxReplyBytes == 0 && !upstreamHasMore {
		copyOrAbort(w, response.Body)
		return nil
	}

	// If the read fails half way, the user gets the bytes that did arrive, and a link to the rest.
	part, err := io.ReadAll(io.LimitReader(response.Body, maxLogPartBytes))
	isIncomplete := upstreamHasMore || err != nil || len(part) == maxLogPartBytes
	if isIncomplete {
		next := r.caller.BaseURL + r.logRoute(offset+int64(len(part)))
		w.Header().Set("Link", "<"+next+`>; rel="next"`)
	}
	_, _ = w.Write(part) // This fails only if the caller has gone.
	return nil
}

func (r *remote) logRoute(offset int64) string {
	return r.jobRoute() + "/logs?offset=" + strconv.FormatInt(offset, 10)
}

// logOffset reads the parameter "offset", whose name may be in any case. It returns zero if there is none.
func logOffset(query url.Values) int64 {
	for name, values := range query {
		if strings.EqualFold(name, "offset") {
			offset, _ := strconv.ParseInt(values[0], 10, 64) // Package plannerapi has already checked the number.
			return offset
		}
	}
	return 0
}

// copyOrAbort breaks the connection if the copy fails. If the reply ended normally, the user would think that the file is complete.
func copyOrAbort(w io.Writer, body io.Reader) {
	if _, err := io.Copy(w, body); err != nil {
		panic(http.ErrAbortHandler)
	}
}

// Result implements plannerapi.Remote. It serves a URL that rewriteResults made.
func (r *remote) Result(w http.ResponseWriter, httpRequest *http.Request) error {
	route, ok := r.signedResultRoute(httpRequest.URL.Query())
	if !ok {
		return fault.New(fault.NotFound, "the job has no result at this URL; its list of results has those that it has")
	}

	get := r.newCall(http.MethodGet, route, nil)
	get.header = map[string]string{
		"Accept":          "*/*",
		"Accept-Encoding": "identity", // No compression, so that the lengths and ranges that we pass on count the file's own bytes.
		"Range":           httpRequest.Header.Get("Range"),
		"If-Range":        httpRequest.Header.Get("If-Range"),
	}
	response, err := r.federation.send(httpRequest.Context(), get)
	if err != nil {
		return r.upstream.userError(err)
	}
	defer response.Body.Close()

	body, err := r.checkResultSize(response.Body)
	if err != nil {
		return err
	}

	for _, name := range resultHeaders {
		setIfNotEmpty(w.Header(), name, response.Header.Get(name))
	}
	// Whatever type the upstream gives the file, a browser must not show it as a page of ours.
	fileName := path.Base(httpRequest.URL.Path)
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": fileName}))

	w.WriteHeader(response.StatusCode)
	copyOrAbort(w, body)
	return nil
}

// signedResultRoute returns the upstream's route from the query of a result's URL. It returns false unless we signed that route.
// The parameter "at" has the route in base64, and "key" has the signature.
func (r *remote) signedResultRoute(query url.Values) (string, bool) {
	route, err := base64.RawURLEncoding.DecodeString(query.Get("at"))
	if err != nil {
		return "", false
	}
	if !r.relay.isSignature(query.Get("key"), resultPurpose, string(route)) {
		return "", false
	}
	return "/" + string(route), true
}

// checkResultSize returns a reader of the same bytes as body. If our replies are limited in size, it reads the whole body first,
// so that a result which is too large is refused before the reply has begun.
func (r *remote) checkResultSize(body io.Reader) (io.Reader, error) {
	limit := r.federation.MaxReplyBytes
	if limit <= 0 {
		return body, nil
	}

	content, err := io.ReadAll(io.LimitReader(body, limit+1))
	if err != nil {
		return nil, r.upstream.userError(networkOutage(err))
	}
	if int64(len(content)) > limit {
		return nil, fault.New(fault.OverLimit, "this planner relays at most %d bytes in one reply; ask for the file in ranges", limit)
	}
	return bytes.NewReader(content), nil
}
