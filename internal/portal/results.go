package portal

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/portal/preview"
	"github.com/execplan/execplan/internal/storage/web"
)

// maxPreviews is the number of results on one page that get a preview.
const maxPreviews = 8

// userFilePolicy is the Content-Security-Policy of the files that users and their jobs made.
// If a browser shows such a file, it does not treat the file as a page of our site, and runs none of its scripts.
const userFilePolicy = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"

// userFileRoute matches the routes of the API that serve a user's files, results and logs.
// These routes always serve an attachment or plain text.
var userFileRoute = regexp.MustCompile(`^/(vospace/files/|jobs/[\w-]+/(results/|logs$))`)

// resultRow is one result of a job or a workflow. It has at most one of the two kinds of preview.
type resultRow struct {
	document.Result
	DownloadURL string
	PictureURL  string
	Table       preview.Table
}

func (r *pageRequest) resultRows(results []document.Result) []resultRow {
	var rows []resultRow
	previewCount := 0
	for _, result := range results {
		route, isOnThisPlanner := strings.CutPrefix(result.Href, r.caller.BaseURL+"/")
		if !isOnThisPlanner {
			rows = append(rows, resultRow{Result: result, DownloadURL: result.Href})
			continue
		}

		row := resultRow{Result: result, DownloadURL: r.portalURL("/download/" + route)}
		if previewCount < maxPreviews && r.addPreview(&row, route) {
			previewCount++
		}
		rows = append(rows, row)
	}
	return rows
}

// addPreview gives a row a preview, and reports whether the result is of a kind that can be previewed.
func (r *pageRequest) addPreview(row *resultRow, route string) bool {
	if preview.MayBePicture(row.ID, row.Size) {
		row.PictureURL = r.portalURL("/picture/" + route)
		return true
	}
	if preview.MayBeTable(row.ID) {
		// If the file cannot be read, the preview is empty. The user sees the error on downloading the file.
		start, _ := r.readFileStart(row.Href, preview.MaxTableBytes)
		row.Table = preview.ReadTable(row.ID, start)
		return true
	}
	return false
}

// readFileStart returns the first maxBytes of a file, or all of a shorter file.
func (r *pageRequest) readFileStart(fileURL string, maxBytes int64) ([]byte, error) {
	call := web.Call{URL: fileURL, Header: []string{"Range", fmt.Sprintf("bytes=0-%d", maxBytes-1)}}
	response, err := web.Client{Transport: r.caller}.Do(r.Context(), call)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(io.LimitReader(response.Body, maxBytes))
}

// requestedFileRoute returns the API's route that follows /download or /picture in the URL, with its query.
// It refuses any route that does not serve a user's file.
func (r *pageRequest) requestedFileRoute() (string, error) {
	if !userFileRoute.MatchString("/" + r.PathValue("route")) {
		return "", fault.New(fault.NotFound, "There is no such file.")
	}

	// PathValue is unescaped and has no query, so the route is cut from the URL as it was sent.
	belowRoot := strings.TrimPrefix(r.URL.RequestURI(), httpapi.PortalRoot+"/")
	_, route, _ := strings.Cut(belowRoot, "/") // This drops "download" or "picture".
	return "/" + route, nil
}

// serveDownload passes the request on to the API as the browser's user. The API itself does not accept the portal's cookie.
func (r *pageRequest) serveDownload() error {
	route, err := r.requestedFileRoute()
	if err != nil {
		return err
	}
	// If the API demands a sign-in, this sends the browser to the sign-in page, instead of showing it the API's refusal.
	if r.caller.User == nil {
		if err := r.requireUser(); err != nil {
			return err
		}
	}

	r.w.Header().Set("Content-Security-Policy", userFilePolicy)
	r.caller.Serve(r.w, r.Request, route)
	return nil
}

// servePicture serves the preview of a file as an image.
func (r *pageRequest) servePicture() error {
	route, err := r.requestedFileRoute()
	if err != nil {
		return err
	}

	content, err := r.readFileStart(r.caller.BaseURL+route, preview.MaxPictureBytes)
	// readFileStart asks for a range that starts at byte 0, and only an empty file has no such byte.
	isEmptyFile := web.StatusOf(err) == http.StatusRequestedRangeNotSatisfiable
	if err != nil && !isEmptyFile {
		return err
	}

	picture, contentType := preview.Picture(content)
	r.w.Header().Set("Content-Security-Policy", userFilePolicy)
	r.w.Header().Set("Content-Type", contentType)
	http.ServeContent(r.w, r.Request, "", time.Time{}, bytes.NewReader(picture))
	return nil
}
