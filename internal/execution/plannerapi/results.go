package plannerapi

import (
	"cmp"
	"fmt"
	"math"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/ivoa/uws"
	"github.com/execplan/execplan/internal/model/document"
)

// largestResults is the most in one reply. UWS has no paging, so its lists are as long as that.
const largestResults = 1000

func (a *API) readResults(c *call) error {
	p, err := c.query()
	if err != nil {
		return err
	}
	wantsXML, limit := c.prefers(asXML, asYAML, asJSON) == asXML, int64(agentmsg.PageLength)
	if wantsXML {
		limit = largestResults
	}
	from, badPage := p.integer("PAGE", 0, 0)
	limit, badLimit := p.integer("LIMIT", 1, limit)
	j, err := a.Service.Job(c.Context(), c.user, c.ident())
	if err = cmp.Or(err, p.only("PAGE", "LIMIT"), badPage, badLimit); err != nil {
		return err
	}
	limit = min(limit, largestResults)
	results, next, err := a.Service.Results(c.Context(), j, int(min(from, math.MaxInt32)), int(limit))
	if err != nil {
		return err
	}
	list := document.ResultList{Results: c.showResults(results)}
	if next > 0 {
		list.Next = fmt.Sprintf("%s%s/results?page=%d&limit=%d", c.base, jobPath(j.Ident), next, limit)
	}
	return c.sendResults(list, wantsXML)
}

// readResult is the route of a result that we relay. Our own are in the VOSpace.
func (a *API) readResult(c *call) error {
	return fault.New(fault.NotFound, "the job has no result at this URL; %s%s/results has those that it has", c.base, jobPath(fault.Clip(c.ident(), 64)))
}

func (c *call) sendResults(list document.ResultList, wantsXML bool) error {
	if list.Next != "" {
		c.linkNext(list.Next)
	}
	if wantsXML {
		return c.replyXML(uws.NewResults(list.Results))
	}
	return c.reply(list)
}
