package portal

import (
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

type registryPage struct {
	// Filter has the values of the search form.
	Filter  url.Values
	Records []document.Record
	NextURL string
}

func (r *pageRequest) searchRegistry() error {
	list, err := client.Read[document.RecordList](r.Context(), r.planner, "/registry?"+r.registryQuery().Encode())
	if err != nil {
		return err
	}

	page := registryPage{Filter: r.URL.Query(), Records: list.Records, NextURL: r.nextPageURL(list.Next)}
	return r.renderPage("registry", "Registry", page)
}

// registryQuery turns the search form into a query of the API. A search for a vos:// URI finds the service that holds that node.
func (r *pageRequest) registryQuery() url.Values {
	words := strings.TrimSpace(r.FormValue("q"))
	if strings.HasPrefix(words, vos.Scheme) {
		// The authority is the part of the URI between "vos://" and the path. It stands for the service's identifier in the registry.
		return url.Values{"q": {vos.ServiceOf(vos.Authority(words))}}
	}

	query := url.Values{"q": {words}, "capability": {r.FormValue("capability")}}
	if page := r.FormValue("page"); page != "" {
		query.Set("page", page)
	}
	return query
}
