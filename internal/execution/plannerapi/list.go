package plannerapi

import (
	"cmp"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/ivoa/uws"
	"github.com/execplan/execplan/internal/model/document"
)

// Sizes of the job list. UWS has no paging, so its list is made as long as a reply can bear.
const (
	defaultPage = 100
	largestPage = 1000
	longestUWS  = 10_000
)

func (a *API) listJobs(c *call) error {
	p, err := c.query()
	if err != nil {
		return err
	}
	filter, err := filterOf(p)
	if err != nil {
		return err
	}
	wantsXML := c.prefers(asXML, asYAML, asJSON) == asXML
	size, largest := int64(defaultPage), int64(largestPage)
	if wantsXML {
		size, largest = longestUWS, longestUWS
	}
	last, err := p.integer("LAST", 1, 0)
	if err != nil {
		return err
	}
	if last > 0 {
		size = last
	}
	if size, err = p.integer("LIMIT", 1, size); err != nil {
		return err
	}
	size = min(size, largest, cmp.Or(last, largest))

	list, refs := document.JobList{Jobs: []document.Job{}}, uws.NewJobs()
	for listed, more := 0, true; more; more = wantsXML && filter.Page != "" && listed < int(size) {
		filter.Limit = min(int(size)-listed, largestPage)
		jobs, next, err := a.jobs(c, filter)
		if err != nil {
			return err
		}
		for _, j := range jobs {
			if wantsXML {
				refs.Add(j)
			} else {
				list.Jobs = append(list.Jobs, j)
			}
		}
		if listed, filter.Page = listed+len(jobs), next; last > 0 && int64(listed) >= last {
			filter.Page = ""
		}
	}

	if filter.Page != "" {
		list.Next = c.base + "/jobs?" + nextQuery(p, filter.Page, last-int64(len(list.Jobs)+len(refs.List)))
		c.linkNext(list.Next)
	}
	if wantsXML {
		return c.replyXML(refs)
	}
	return c.reply(list)
}

func nextQuery(p params, page string, lastLeft int64) string {
	next := url.Values{"page": {page}}
	for _, name := range []string{"PHASE", "AFTER", "STATUS", "LIMIT", "ALL"} {
		if p.has(name) {
			next[name] = p[name]
		}
	}
	if lastLeft > 0 {
		next.Set("LAST", fmt.Sprint(lastLeft))
	}
	return next.Encode()
}

var pageToken = regexp.MustCompile(`^(\d{15}/[\w-]{1,64})?$`)

func filterOf(p params) (filter service.Filter, err error) {
	if err := p.only("PHASE", "STATUS", "AFTER", "LAST", "LIMIT", "PAGE", "ALL"); err != nil {
		return filter, err
	}
	if filter.All, err = p.is("ALL", "true"); err != nil {
		return filter, err
	}
	for _, phase := range words(p["PHASE"]) {
		status, known := uws.StatusOf(phase)
		if !known {
			return filter, badParam("PHASE", fault.Quote(phase)+" is not a phase of UWS")
		}
		filter.Statuses = append(filter.Statuses, status)
	}
	var statuses []document.Status
	for _, status := range words(p["STATUS"]) {
		if !slices.Contains(document.Statuses(), status) {
			return filter, badParam("status", fault.Quote(status)+" is not one of "+strings.Join(document.Statuses(), ", "))
		}
		statuses = append(statuses, document.Status(status))
	}
	if filter.Statuses == nil {
		filter.Statuses = statuses
	} else if statuses != nil {
		filter.Statuses = slices.DeleteFunc(filter.Statuses, func(s document.Status) bool { return !slices.Contains(statuses, s) })
	}
	if p.has("AFTER") {
		if filter.Since, err = p.instant("AFTER"); err != nil {
			return filter, err
		}
	}
	if filter.Page, err = p.text("PAGE"); err == nil && !pageToken.MatchString(filter.Page) {
		err = badParam("page", "is not from a list of this planner; follow the list's next link")
	}
	return filter, err
}

// words splits repeated and comma-separated values alike, in upper case.
func words(values []string) []string {
	return strings.FieldsFunc(strings.ToUpper(strings.Join(values, ",")), func(r rune) bool { return r == ',' || r == ' ' })
}
