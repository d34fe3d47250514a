package plannerapi

import (
	"cmp"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/control"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/uws"
	"github.com/execplan/execplan/internal/model/document"
)

// The number of jobs in one reply.
const (
	defaultPageSize = 100
	maxPageSize     = 1000
	// maxUWSListSize is for a list in XML. UWS has no paging, so its list is made as long as a reply can hold.
	maxUWSListSize = 10_000
)

// listQuery is what a call asks of the job list.
type listQuery struct {
	params httpapi.Params
	filter control.Filter
	// size is the most jobs in this reply.
	size int
	// last is the parameter LAST of UWS, which asks for only that many of the newest jobs, on all pages together. It is zero if absent.
	last int64
}

// listJobs sends the caller's jobs, newest first.
func (a *API) listJobs(c *httpapi.Call) error {
	format := c.Prefers(httpapi.XML, httpapi.YAML, httpapi.JSON)
	query, err := readListQuery(c, format)
	if err != nil {
		return err
	}
	if format == httpapi.XML {
		return a.sendUWSList(c, query)
	}

	query.filter.Limit = query.size
	jobs, nextPage, err := a.readJobs(c, query.filter)
	if err != nil {
		return err
	}
	list := document.JobList{Jobs: jobs, Next: query.nextURL(c, nextPage, len(jobs))}
	if list.Next != "" {
		c.SetNextLink(list.Next)
	}
	return c.Reply(http.StatusOK, list)
}

// sendUWSList reads pages of jobs until the list is full or there are no more. It keeps only the short form of each job.
func (a *API) sendUWSList(c *httpapi.Call, query listQuery) error {
	list := uws.NewJobListDocument()
	filter := query.filter
	for {
		filter.Limit = min(query.size-len(list.List), maxPageSize)
		jobs, nextPage, err := a.readJobs(c, filter)
		if err != nil {
			return err
		}
		for _, doc := range jobs {
			list.Add(listedUWSJob(doc), doc.Href)
		}

		filter.Page = nextPage
		if nextPage == "" || len(list.List) >= query.size {
			break
		}
	}

	if next := query.nextURL(c, filter.Page, len(list.List)); next != "" {
		c.SetNextLink(next)
	}
	return c.ReplyXML(list)
}

// nextURL returns the URL of the rest of the list, or "" if the list is complete. listed counts the jobs in this reply.
func (q listQuery) nextURL(c *httpapi.Call, nextPage string, listed int) string {
	remaining := q.last - int64(listed)
	reachedLast := q.last > 0 && remaining <= 0
	if nextPage == "" || reachedLast {
		return ""
	}

	next := url.Values{"page": {nextPage}}
	for _, name := range []string{"PHASE", "AFTER", "STATUS", "LIMIT", "ALL"} {
		if q.params.Has(name) {
			next[name] = q.params[name]
		}
	}
	if q.last > 0 {
		next.Set("LAST", strconv.FormatInt(remaining, 10))
	}
	return c.BaseURL + "/jobs?" + next.Encode()
}

// readJobs returns one page of the caller's local and relayed jobs together, and the token of the next page.
func (a *API) readJobs(c *httpapi.Call, filter control.Filter) (jobs []document.Job, nextPage string, err error) {
	local, err := a.Control.Jobs(c.Context(), c.User, filter)
	if err != nil {
		return nil, "", err
	}
	jobs = make([]document.Job, 0, len(local.Jobs))
	for _, found := range local.Jobs {
		jobs = append(jobs, a.view(c).job(found))
	}
	// An administrator's list of everyone's jobs has only local jobs.
	if a.Federation == nil || filter.All {
		return jobs, local.Next, nil
	}

	relayed, relayedNext, err := a.Federation.Jobs(c.Context(), a.caller(c), filter)
	if err != nil {
		return nil, "", err
	}
	jobs, nextPage = cutMergedPage(append(jobs, relayed...), earlierPage(local.Next, relayedNext), filter.Limit)
	return jobs, nextPage, nil
}

// earlierPage returns the page token that comes first in the list. An empty token stands for the end of the list.
func earlierPage(first, second string) string {
	if first == "" || second == "" {
		return cmp.Or(first, second)
	}
	return min(first, second)
}

// cutMergedPage sorts the jobs of two pages into one page of at most limit jobs, and returns the token of the page after it.
// end is the earlier of the two lists' tokens for their next page, or empty if both lists are complete.
// Jobs after end are left for a later page, because the list that stopped at end may have unread jobs that sort before them.
func cutMergedPage(jobs []document.Job, end string, limit int) (page []document.Job, nextPage string) {
	if end != "" {
		jobs = slices.DeleteFunc(jobs, func(doc document.Job) bool { return listPosition(doc) > end })
	}
	slices.SortFunc(jobs, func(first, second document.Job) int {
		return cmp.Compare(listPosition(first), listPosition(second))
	})
	if len(jobs) > limit {
		return jobs[:limit], listPosition(jobs[limit-1])
	}
	return jobs, end
}

// listPosition returns the key by which a job is sorted in a list. It is also the token of the page that follows the job.
func listPosition(doc document.Job) string { return control.ListPosition(doc.Created, doc.Ident) }

func readListQuery(c *httpapi.Call, format httpapi.Format) (listQuery, error) {
	params, err := c.StrictQuery("PHASE", "STATUS", "AFTER", "LAST", "LIMIT", "PAGE", "ALL")
	if err != nil {
		return listQuery{}, err
	}
	filter, err := readFilter(params)
	if err != nil {
		return listQuery{}, err
	}
	last, err := params.Int("LAST", 1, 0)
	if err != nil {
		return listQuery{}, err
	}

	var defaultSize, maxSize int64 = defaultPageSize, maxPageSize
	if format == httpapi.XML {
		defaultSize = maxUWSListSize
		maxSize = maxUWSListSize
	}
	if last > 0 {
		defaultSize = last
		maxSize = min(maxSize, last)
	}
	size, err := params.Int("LIMIT", 1, defaultSize)
	if err != nil {
		return listQuery{}, err
	}
	return listQuery{params: params, filter: filter, size: int(min(size, maxSize)), last: last}, nil
}

// pageToken matches what listPosition returns: a time in 15 digits, a slash and an ident. It also matches the first page's empty token.
var pageToken = regexp.MustCompile(`^(\d{15}/[\w-]{1,64})?$`)

func readFilter(params httpapi.Params) (control.Filter, error) {
	all, err := params.Flag("ALL", "true")
	if err != nil {
		return control.Filter{}, err
	}
	statuses, err := readStatuses(params)
	if err != nil {
		return control.Filter{}, err
	}
	since, err := params.Time("AFTER")
	if err != nil {
		return control.Filter{}, err
	}
	page, err := params.Text("PAGE")
	if err != nil {
		return control.Filter{}, err
	}
	if !pageToken.MatchString(page) {
		return control.Filter{}, httpapi.BadParam("page", "is not from a list of this planner; follow the list's next link")
	}
	return control.Filter{All: all, Statuses: statuses, Since: since, Page: page}, nil
}

// readStatuses returns the statuses that the parameters PHASE and STATUS allow. If both are given, a job must match both.
// The result is nil if any status will do, and empty but not nil if no status matches both.
func readStatuses(params httpapi.Params) ([]document.Status, error) {
	var byPhase []document.Status
	for _, word := range splitWords(params["PHASE"]) {
		phase := uws.Phase(word)
		if !phase.Valid() {
			return nil, httpapi.BadParam("PHASE", fault.Quote(word)+" is not a phase of UWS")
		}
		byPhase = append(byPhase, statusOfPhase(phase))
	}

	var byStatus []document.Status
	for _, word := range splitWords(params["STATUS"]) {
		if !slices.Contains(document.Statuses(), word) {
			return nil, httpapi.BadParam("status", fault.Quote(word)+" is not one of "+strings.Join(document.Statuses(), ", "))
		}
		byStatus = append(byStatus, document.Status(word))
	}

	switch {
	case byPhase == nil:
		return byStatus, nil
	case byStatus == nil:
		return byPhase, nil
	default:
		return slices.DeleteFunc(byPhase, func(status document.Status) bool { return !slices.Contains(byStatus, status) }), nil
	}
}

// splitWords returns the words of a parameter in upper case. The parameter may be repeated, or have commas or spaces between words.
func splitWords(values []string) []string {
	joined := strings.ToUpper(strings.Join(values, ","))
	return strings.FieldsFunc(joined, func(char rune) bool { return char == ',' || char == ' ' })
}
