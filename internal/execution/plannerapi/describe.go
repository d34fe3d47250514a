package plannerapi

import (
	_ "embed" // This is needed for the go:embed directive below.
	"fmt"
	"net/http"

	"go.yaml.in/yaml/v3"

	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/uws"
	"github.com/execplan/execplan/internal/ivoa/vosi"
	"github.com/execplan/execplan/internal/model/document"
)

//go:embed openapi.yaml
var openAPIYAML []byte

// getAvailability sends the VOSI document that says whether the planner can run jobs.
func (a *API) getAvailability(c *httpapi.Call) error {
	if err := a.CheckStore(c.Context()); err != nil {
		a.logStoreFailure(c, err)
		return c.ReplyXML(vosi.Availability{Notes: []string{"the store does not answer"}})
	}
	if a.RunnerProblem != "" {
		return c.ReplyXML(vosi.Availability{Notes: []string{a.RunnerProblem}})
	}

	doc := vosi.Availability{Available: true, Notes: a.RunnerNotes}
	if !a.UpSince.IsZero() {
		doc.UpSince = new(a.UpSince.UTC())
	}
	return c.ReplyXML(doc)
}

// getCapabilities sends the VOSI document that lists the standards that the planner serves.
func (a *API) getCapabilities(c *httpapi.Call) error {
	securityMethods := a.Server.SecurityMethods()

	doc := vosi.NewCapabilities()
	doc.Add(vosi.CapabilitiesID, c.BaseURL+"/capabilities", vosi.Full)
	doc.Add(vosi.AvailabilityID, c.BaseURL+"/availability", vosi.Full)
	doc.Add(document.PlannerStandard, c.BaseURL, vosi.Base, securityMethods...)
	doc.Add(uws.StandardID, c.BaseURL+"/jobs", vosi.Base, securityMethods...)
	return c.ReplyXML(doc)
}

// getSignIn sends the ways to sign in.
func (a *API) getSignIn(c *httpapi.Call) error {
	return c.Reply(http.StatusOK, document.SignIn{Methods: a.Server.SignIn.Methods()})
}

// getOpenAPI sends the OpenAPI document as JSON, with this planner as its server.
func getOpenAPI(c *httpapi.Call) error {
	var doc map[string]any
	if err := yaml.Unmarshal(openAPIYAML, &doc); err != nil {
		return fmt.Errorf("read openapi.yaml: %w", err)
	}
	doc["servers"] = []map[string]string{{"url": c.BaseURL}}
	return c.ReplyAs(httpapi.JSON, http.StatusOK, doc)
}
