package portal

import (
	"cmp"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/web"
)

const (
	jobsPerPage = 50
	// maxLogPartBytes is how much of a log is read at once. portal.js fetches the rest in parts of this size.
	maxLogPartBytes = 512 << 10
)

// terminalEscape matches the codes with which programs colour their output. portal.js has the same pattern.
var terminalEscape = regexp.MustCompile(`\x1b\[[0-9;]*[A-Za-z]`)

type jobsPage struct {
	Jobs []document.Job
	// Filter has the values of the filter's form.
	Filter  url.Values
	NextURL string
	// Statuses are the statuses by which the user can filter.
	Statuses []string
	// IsAdmin is true if the user may list the jobs of all users, and ShowsAllUsers is true if they chose to.
	IsAdmin       bool
	ShowsAllUsers bool
}

func (r *pageRequest) listJobs() error {
	query := r.jobListQuery()
	list, err := client.Read[document.JobList](r.Context(), r.planner, "/jobs?"+query.Encode())
	if err != nil {
		return err
	}

	page := jobsPage{
		Jobs:          jobsMatching(list.Jobs, r.FormValue("q")),
		Filter:        r.URL.Query(),
		NextURL:       r.nextPageURL(list.Next),
		Statuses:      document.Statuses(),
		ShowsAllUsers: query.Has("all"),
	}
	if r.caller.User != nil {
		page.IsAdmin = r.portal.Limits(*r.caller.User).Admin
	}
	return r.renderPage("jobs", "Jobs", page)
}

// jobListQuery turns the filter's form into a query of the API.
// The field "since" is a duration that reaches back from now, and "all" asks for the jobs of all users.
func (r *pageRequest) jobListQuery() url.Values {
	query := url.Values{"limit": {strconv.Itoa(jobsPerPage)}}
	for _, name := range []string{"status", "page", "all"} {
		if value := r.FormValue(name); value != "" {
			query.Set(name, value)
		}
	}

	if maxAge, err := iso8601.ParseDuration(r.FormValue("since")); err == nil {
		oldest := r.portal.API.Now().Add(-maxAge.Std())
		query.Set("after", iso8601.Format(oldest))
	}
	return query
}

// jobsMatching returns the jobs whose name, ident, image or notebook contains a text, in any case.
// The API has no such search, so the portal searches only the page of jobs that it has fetched.
func jobsMatching(jobs []document.Job, text string) []document.Job {
	wanted := strings.ToLower(strings.TrimSpace(text))

	var matching []document.Job
	for _, job := range jobs {
		description := strings.ToLower(job.Name + " " + job.Ident + " " + whatRuns(job.Sections))
		if strings.Contains(description, wanted) {
			matching = append(matching, job)
		}
	}
	return matching
}

type jobPage struct {
	document.Job
	ResultRows     []resultRow
	NextResultsURL string
	// ResultsError says why the results could not be listed. The rest of the page is still of use, so it is shown.
	ResultsError string

	// Log is the start of the job's output, and LogOffset is the offset from which portal.js reads on.
	Log       string
	LogOffset int
	// HasMoreLog is true if there may already be more output than Log has.
	HasMoreLog bool
}

func (r *pageRequest) jobPageURL(ident string) string {
	return r.portalURL("/jobs/" + url.PathEscape(ident))
}

func (r *pageRequest) showJob() error {
	job, err := r.planner.Job(r.Context(), r.PathValue("ident"))
	if err != nil {
		return err
	}

	page := jobPage{Job: job}
	if job.ResultCount > 0 {
		r.addResults(&page)
	}
	if r.wantsStateOnly() {
		return r.renderState("job", page)
	}

	r.addLog(&page)
	return r.renderPage("job", cmp.Or(job.Name, "Job"), page)
}

func (r *pageRequest) addResults(page *jobPage) {
	pageToken := cmp.Or(r.FormValue("page"), "0") // The token is the index of the first result to list.
	route := "/jobs/" + page.Ident + "/results?page=" + url.QueryEscape(pageToken)
	list, err := client.Read[document.ResultList](r.Context(), r.planner, route)
	if err != nil {
		page.ResultsError = r.reportError(err).Detail
		return
	}

	page.ResultRows = r.resultRows(list.Results)
	page.NextResultsURL = r.nextPageURL(list.Next)
}

// addLog puts the start of the log on the page. If the log cannot be read, the page is shown without it and portal.js tries again.
func (r *pageRequest) addLog(page *jobPage) {
	part, err := r.readLogPart(0)
	page.HasMoreLog = err != nil || len(part) == maxLogPartBytes
	page.LogOffset = len(part)

	withoutColours := terminalEscape.ReplaceAllString(string(part), "")
	page.Log = strings.ToValidUTF8(withoutColours, "\uFFFD")
}

func (r *pageRequest) readLogPart(offset int64) ([]byte, error) {
	caller := r.caller
	caller.MaxReplyBytes = maxLogPartBytes

	logURL := fmt.Sprintf("%s/jobs/%s/logs?offset=%d", caller.BaseURL, url.PathEscape(r.PathValue("ident")), offset)
	part, _, err := web.Client{Transport: caller}.Read(r.Context(), web.Call{URL: logURL})
	return part, err
}

// serveLogPart serves portal.js the part of a job's log that starts at an offset.
func (r *pageRequest) serveLogPart() error {
	offset, _ := strconv.ParseInt(r.FormValue("offset"), 10, 64) // A value that is not a number means the start.
	part, err := r.readLogPart(max(offset, 0))
	if err != nil {
		return err
	}

	r.w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = r.w.Write(part) // This fails only if the browser has gone.
	return nil
}

func (r *pageRequest) cancelJob() error {
	ident := r.PathValue("ident")
	_, err := r.planner.Cancel(r.Context(), ident)

	// WrongStatus means that the job has just ended by itself. The job's page will show that.
	if err != nil && codeOf(err) != fault.WrongStatus {
		return err
	}
	return r.redirect(r.jobPageURL(ident))
}
