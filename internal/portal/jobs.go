package portal

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/portal/preview"
	"github.com/execplan/execplan/internal/storage/web"
)

type jobsPage struct {
	Jobs       []document.Job
	Filter     url.Values
	Next       string
	Statuses   []string
	Admin, All bool
}

func (v *visit) jobs() error {
	page, query := jobsPage{Filter: v.URL.Query(), Statuses: document.Statuses()}, url.Values{"limit": {"50"}}
	for _, name := range []string{"status", "page", "all"} {
		if value := v.FormValue(name); value != "" {
			query.Set(name, value)
		}
	}
	if since, err := iso8601.ParseDuration(v.FormValue("since")); err == nil {
		query.Set("after", iso8601.Format(v.API.Now().Add(-since.Std())))
	}
	list, err := client.Read[document.JobList](v.Context(), v.planner, "/jobs?"+query.Encode())
	if err != nil {
		return err
	}
	for _, j := range list.Jobs {
		if strings.Contains(strings.ToLower(j.Name+" "+j.Ident+" "+whatRuns(j.Sections)), strings.ToLower(strings.TrimSpace(v.FormValue("q")))) {
			page.Jobs = append(page.Jobs, j)
		}
	}
	if who := v.caller.Who; who != nil {
		page.Admin = v.Limits(*who).Admin
	}
	page.Next, page.All = v.nextPage(list.Next), query.Has("all")
	return v.show("jobs", "Jobs", page)
}

// nextPage returns the query of this page, at the place of a list's next link.
func (v *visit) nextPage(link string) string {
	next, err := url.Parse(link)
	if link == "" || err != nil {
		return ""
	}
	query := v.URL.Query()
	query.Set("page", cmp.Or(next.Query().Get("page"), next.Query().Get("PAGE")))
	return v.caller.Base + v.URL.Path + "?" + query.Encode()
}

type jobPage struct {
	document.Job
	Files []resultRow
	Next  string
	// Unlisted says why there are no Files, if they could not be read. The rest is still of use, and so it is without the log.
	Unlisted string
	// Log is its start. More says that it goes on.
	Log       string
	LogOffset int
	More      bool
}

type resultRow struct {
	document.Result
	// Link downloads it, and Picture shows it.
	Link, Picture string
	Table         preview.Table
}

const (
	maxPreviews = 8
	logPart     = 512 << 10
)

func (v *visit) job() (err error) {
	var page jobPage
	if page.Job, err = v.planner.Job(v.Context(), v.PathValue("ident")); err != nil {
		return err
	}
	if page.ResultCount > 0 {
		route := "/jobs/" + page.Ident + "/results?page=" + url.QueryEscape(cmp.Or(v.FormValue("page"), "0"))
		list, err := client.Read[document.ResultList](v.Context(), v.planner, route)
		if err != nil {
			page.Unlisted = v.explain(err).Detail
		}
		page.Files, page.Next = v.rowsOf(list.Results), v.nextPage(list.Next)
	}
	if v.URL.Query().Has("part") { // for the script, which keeps the page up to date
		return v.render(http.StatusOK, "job", "state", "", page)
	}
	log, err := v.readLog(0)
	page.More = len(log) == logPart || err != nil
	page.Log, page.LogOffset = strings.ToValidUTF8(colours.ReplaceAllString(string(log), ""), "\uFFFD"), len(log)
	return v.show("job", cmp.Or(page.Name, "Job"), page)
}

var colours = regexp.MustCompile(`\x1b\[[0-9;]*[A-Za-z]`)

func (v *visit) readLog(offset int64) ([]byte, error) {
	caller := v.caller
	caller.MaxReplyBytes = logPart
	text, _, err := web.Client{Via: caller}.Read(v.Context(), web.Call{URL: fmt.Sprint(caller.Base, "/jobs/", url.PathEscape(v.PathValue("ident")), "/logs?offset=", offset)})
	return text, err
}

func (v *visit) log() error {
	offset, _ := strconv.ParseInt(v.FormValue("offset"), 10, 64) // anything else is the start
	text, err := v.readLog(max(offset, 0))
	if err == nil {
		v.w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = v.w.Write(text) // a browser that has gone needs no telling
	}
	return err
}

func (v *visit) cancel() error {
	_, err := v.planner.Cancel(v.Context(), v.PathValue("ident"))
	if problem, _ := problemOf(err); err != nil && problem.Code != fault.WrongStatus { // it has just ended by itself
		return err
	}
	return v.goTo(v.at("/jobs/" + url.PathEscape(v.PathValue("ident"))))
}

func (v *visit) rowsOf(results []document.Result) (rows []resultRow) {
	previews := 0
	for _, result := range results {
		row := resultRow{Result: result, Link: result.Href}
		if route, ours := strings.CutPrefix(result.Href, v.caller.Base+"/"); ours {
			switch row.Link = v.at("/download/" + route); {
			case previews == maxPreviews:
			case preview.MayBePicture(result.ID, result.Size):
				row.Picture, previews = v.at("/picture/"+route), previews+1
			case preview.MayBeTable(result.ID):
				start, _ := v.fetch(result.Href, preview.TableBytes) // downloading it tells of any trouble
				row.Table, previews = preview.TableOf(result.ID, start), previews+1
			}
		}
		rows = append(rows, row)
	}
	return rows
}

// fetch returns the start of a file.
func (v *visit) fetch(address string, most int64) ([]byte, error) {
	response, err := web.Client{Via: v.caller}.Do(v.Context(), web.Call{URL: address, Header: []string{"Range", fmt.Sprint("bytes=0-", most-1)}})
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(io.LimitReader(response.Body, most))
}

// fileRoutes are those of the API that serve a user's bytes, always as an attachment or as plain text.
var fileRoutes = regexp.MustCompile(`^/(vospace/files/|jobs/[\w-]+/(results/|logs$))`)

func (v *visit) fileRoute() (string, error) {
	_, route, _ := strings.Cut(strings.TrimPrefix(v.URL.RequestURI(), httpapi.PortalRoot+"/"), "/")
	if !fileRoutes.MatchString("/" + v.PathValue("route")) {
		return "", fault.New(fault.NotFound, "There is no such file.")
	}
	return "/" + route, nil
}

// sandbox gives what a user's job made no origin, and lets it run nothing, should a browser show it after all.
const sandbox = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"

func (v *visit) download() error {
	route, err := v.fileRoute()
	if err == nil && v.caller.Who == nil {
		_, err = v.planner.Quota(v.Context())
	}
	if err == nil {
		v.w.Header().Set("Content-Security-Policy", sandbox)
		v.caller.Serve(v.w, v.Request, route)
	}
	return err
}

func (v *visit) picture() error {
	route, err := v.fileRoute()
	var content []byte
	if err == nil {
		content, err = v.fetch(v.caller.Base+route, preview.PictureBytes)
	}
	if err != nil && web.Status(err) != http.StatusRequestedRangeNotSatisfiable { // which an empty file gives
		return err
	}
	content, contentType := preview.Picture(content)
	v.w.Header().Set("Content-Security-Policy", sandbox)
	v.w.Header().Set("Content-Type", contentType)
	http.ServeContent(v.w, v.Request, "", time.Time{}, bytes.NewReader(content))
	return nil
}
