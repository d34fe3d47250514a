package api

import (
	_ "embed"
	"net/http"

	"go.yaml.in/yaml/v3"

	"github.com/execplan/execplan/internal/uws"
	"github.com/execplan/execplan/internal/vosi"
)

// plannerID names the Execution Planner in a capabilities document. The draft gives
// no identifier yet, so this follows the pattern of the other standards.
const plannerID = "ivo://ivoa.net/std/ExecutionPlanner"

//go:embed openapi.yaml
var openAPI []byte

func (a *API) availability(c *call) error {
	doc := vosi.Availability{Available: true, Notes: a.Notes}
	if err := a.Service.Check(c.Context()); err != nil {
		a.Log.ErrorContext(c.Context(), "the store does not answer", "error", err)
		doc = vosi.Availability{Notes: []string{"the store does not answer"}}
	} else if a.Trouble != "" {
		doc = vosi.Availability{Notes: []string{a.Trouble}}
	} else if !a.UpSince.IsZero() {
		doc.UpSince = new(a.UpSince.UTC())
	}
	return c.replyXML(doc)
}

func (a *API) capabilities(c *call) error {
	doc := vosi.NewCapabilities()
	doc.Add(vosi.CapabilitiesID, c.base+"/capabilities", vosi.Full)
	doc.Add(vosi.AvailabilityID, c.base+"/availability", vosi.Full)
	doc.Add(plannerID, c.base, vosi.Base)
	doc.Add(uws.StandardID, c.base+"/jobs", vosi.Base)
	return c.replyXML(doc)
}

func (a *API) openAPI(c *call) error {
	var doc map[string]any
	if err := yaml.Unmarshal(openAPI, &doc); err != nil {
		return err
	}
	doc["servers"] = []map[string]string{{"url": c.base}}
	return c.send(http.StatusOK, "application/", asJSON, doc)
}
