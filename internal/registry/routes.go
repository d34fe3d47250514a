package registry

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// The number of harvested records on one page of a search.
const (
	defaultSearchLimit = 50
	maxSearchLimit     = 500
)

// Routes returns the registry's routes. They need no sign-in, because its records are public.
func (r *Registry) Routes() []httpapi.Route {
	return []httpapi.Route{
		httpapi.Get("/oai", httpapi.Anyone, r.serveOAI),
		httpapi.Post("/oai", httpapi.Anyone, r.serveOAI),
		httpapi.Get("/registry", httpapi.Anyone, r.serveSearch),
	}
}

func (r *Registry) serveOAI(call *httpapi.Call) error {
	form, err := call.Body()
	if err != nil {
		return err
	}
	// OAI-PMH takes its arguments from the URL of a GET, or from the form of a POST.
	arguments, err := url.ParseQuery(call.Request.URL.RawQuery + "&" + strings.TrimSpace(string(form)))
	if err != nil {
		// The error must be reported in OAI-PMH's own format, which AnswerOAI writes. So add an argument that no verb has.
		// AnswerOAI refuses it with a text that begins with its name, which tells the caller that "the query" is malformed.
		arguments.Set("the query", "")
	}

	reply, err := r.AnswerOAI(call.Context(), arguments)
	if err != nil {
		return err
	}
	return call.Write(http.StatusOK, "text/xml; charset=utf-8", reply)
}

func (r *Registry) serveSearch(call *httpapi.Call) error {
	params, err := call.StrictQuery("Q", "ID", "CAPABILITY", "LIMIT", "PAGE")
	if err != nil {
		return err
	}
	if identifier := params.Get("ID"); identifier != "" {
		return r.serveRecord(call, identifier)
	}

	query, err := readQuery(params)
	if err != nil {
		return err
	}
	found, nextPage, err := r.Search(call.Context(), query)
	if err != nil {
		return err
	}

	list := document.RecordList{Records: found}
	if found == nil {
		list.Records = []document.Record{} // The reply must have an empty list, not null.
	}
	if nextPage != "" {
		params["PAGE"] = []string{nextPage}
		list.Next = call.BaseURL + "/registry?" + url.Values(params).Encode()
	}
	return call.Reply(http.StatusOK, list)
}

// serveRecord replies with a list that holds only the record of identifier.
// If identifier is the vos:// URI of a file or a folder, the record is that of the VOSpace service that holds it.
func (r *Registry) serveRecord(call *httpapi.Call, identifier string) error {
	if strings.HasPrefix(identifier, vos.Scheme) {
		identifier = vos.ServiceOf(vos.Authority(identifier))
	}
	record, err := r.Find(call.Context(), identifier)
	if err != nil {
		return err
	}
	return call.Reply(http.StatusOK, document.RecordList{Records: []document.Record{record}})
}

func readQuery(params httpapi.Params) (Query, error) {
	limit := defaultSearchLimit
	if text := params.Get("LIMIT"); text != "" {
		var err error
		limit, err = strconv.Atoi(text)
		if err != nil {
			return Query{}, badPaging()
		}
	}
	if limit < 1 {
		return Query{}, badPaging()
	}
	// The token of a page is the identifier of the last record before that page.
	if params.Has("PAGE") && !isIdentifier(params.Get("PAGE")) {
		return Query{}, badPaging()
	}

	return Query{
		Words:      strings.Fields(params.Get("Q")),
		Capability: strings.TrimSpace(params.Get("CAPABILITY")),
		Limit:      min(limit, maxSearchLimit),
		Page:       params.Get("PAGE"),
	}, nil
}

func badPaging() error {
	return fault.New(fault.Invalid, "limit must be a whole number of at least 1, and page must be from a list's next link")
}
