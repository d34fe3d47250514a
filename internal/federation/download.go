package federation

import (
	"bytes"
	"crypto/hmac"
	"encoding/base64"
	"fmt"
	"io"
	"mime"
	"net/http"
	"path"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
)

// Logs implements api.Remote. A home whose replies are bounded gives a part, and a link to the next.
func (r *remote) Logs(w http.ResponseWriter, request *http.Request) error {
	var offset int64
	for name, values := range request.URL.Query() {
		if strings.EqualFold(name, "offset") {
			offset, _ = strconv.ParseInt(values[0], 10, 64) // our own route has checked it
		}
	}
	route := r.jobRoute() + "/logs?offset="
	response, err := r.send(request.Context(), r.upstream, &r.who, http.MethodGet, fmt.Sprint(route, offset), nil)
	if err != nil {
		return r.upstream.forUser(err)
	}
	defer response.Body.Close()
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	more := strings.Contains(response.Header.Get("Link"), `rel="next"`)
	if r.LargestBody == 0 && !more {
		stream(w, response.Body)
		return nil
	}
	part, err := io.ReadAll(io.LimitReader(response.Body, maxLogPart))
	if more || err != nil || len(part) == maxLogPart {
		w.Header().Set("Link", fmt.Sprintf(`<%s%s%d>; rel="next"`, r.who.Base, route, offset+int64(len(part))))
	}
	_, _ = w.Write(part) // a caller that has gone needs no telling
	return nil
}

// maxLogPart fits the reply of any home.
const maxLogPart = 3 << 20

func stream(w io.Writer, body io.Reader) {
	if _, err := io.Copy(w, body); err != nil {
		panic(http.ErrAbortHandler) // a clean end would pass for the whole
	}
}

// Result implements api.Remote.
func (r *remote) Result(w http.ResponseWriter, request *http.Request) error {
	query := request.URL.Query()
	route, _ := base64.RawURLEncoding.DecodeString(query.Get("at")) // what is not sound has no key
	if !hmac.Equal([]byte(query.Get("key")), []byte(r.sign("result", string(route)))) {
		return fault.New(fault.NotFound, "the job has no result at this URL; its list of results has those that it has")
	}
	response, err := r.send(request.Context(), r.upstream, &r.who, http.MethodGet, "/"+string(route), nil,
		"Accept", "*/*", "Accept-Encoding", "identity", "Range", request.Header.Get("Range"), "If-Range", request.Header.Get("If-Range"))
	if err != nil {
		return r.upstream.forUser(err)
	}
	defer response.Body.Close()
	body := io.Reader(response.Body)
	if r.LargestBody > 0 {
		whole, err := io.ReadAll(io.LimitReader(body, r.LargestBody+1))
		if err != nil {
			return r.upstream.forUser(outage(err))
		} else if body = bytes.NewReader(whole); int64(len(whole)) > r.LargestBody {
			return fault.New(fault.OverLimit, "this planner relays at most %d bytes in one reply; ask for the file in ranges", r.LargestBody)
		}
	}
	// A redirect leads to a signed URL of a bucket, which the user can reach without us.
	for _, name := range []string{"Location", "Content-Length", "Content-Range", "Accept-Ranges", "Digest", "ETag", "Last-Modified"} {
		if value := response.Header.Get(name); value != "" {
			w.Header().Set(name, value)
		}
	}
	w.Header().Set("Content-Type", "application/octet-stream") // whatever the upstream says, it is no page of ours
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": path.Base(request.URL.Path)}))
	w.WriteHeader(response.StatusCode)
	stream(w, body)
	return nil
}
