package registry

import (
	"cmp"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// Routes returns those of the registry. Its records are public.
func (r *Registry) Routes() []httpapi.Route {
	return []httpapi.Route{
		httpapi.Get("/oai", httpapi.Anyone, r.serveOAI),
		httpapi.Post("/oai", httpapi.Anyone, r.serveOAI),
		httpapi.Get("/registry", httpapi.Anyone, r.serveSearch),
	}
}

func (r *Registry) serveOAI(c *httpapi.Call) error {
	form, err := c.Body()
	if err != nil {
		return err
	}
	arguments, err := url.ParseQuery(c.Request.URL.RawQuery + "&" + strings.TrimSpace(string(form)))
	if err != nil {
		arguments.Set("the query", "") // which is no argument of any verb
	}
	reply, err := r.OAI(c.Context(), arguments)
	if err != nil {
		return err
	}
	return c.Write(http.StatusOK, "text/xml; charset=utf-8", reply)
}

const defaultLimit, largestLimit = 50, 500

func (r *Registry) serveSearch(c *httpapi.Call) error {
	p, err := c.StrictQuery("Q", "ID", "CAPABILITY", "LIMIT", "PAGE")
	if err != nil {
		return err
	}
	ctx, list := c.Context(), document.RecordList{Records: []document.Record{}}
	if id := p.Get("ID"); id != "" {
		if strings.HasPrefix(id, vos.Scheme) {
			id = vos.ServiceOf(vos.Authority(id))
		}
		record, err := r.Find(ctx, id)
		if err != nil {
			return err
		}
		return c.Reply(http.StatusOK, document.RecordList{Records: []document.Record{record}})
	}
	limit, err := strconv.Atoi(cmp.Or(p.Get("LIMIT"), strconv.Itoa(defaultLimit)))
	if err != nil || limit < 1 || p.Has("PAGE") && !isIdentifier(p.Get("PAGE")) {
		return fault.New(fault.Invalid, "limit must be a whole number of at least 1, and page must be from a list's next link")
	}
	found, next, err := r.Search(ctx, Query{Words: strings.Fields(p.Get("Q")), Capability: strings.TrimSpace(p.Get("CAPABILITY")), Limit: min(limit, largestLimit), Page: p.Get("PAGE")})
	if err != nil {
		return err
	}
	if list.Records = append(list.Records, found...); next != "" {
		p["PAGE"] = []string{next}
		list.Next = c.BaseURL + "/registry?" + url.Values(p).Encode()
	}
	return c.Reply(http.StatusOK, list)
}
