package plannerapi

import (
	_ "embed"
	"net/http"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/execplan/execplan/internal/ivoa/uws"
	"github.com/execplan/execplan/internal/ivoa/vosi"
	"github.com/execplan/execplan/internal/model/document"
)

// securityMethods are the names that the IVOA Single-Sign-On Profile has for our methods. To it, any bearer token is OAuth.
var securityMethods = map[document.Type]string{
	document.BasicAuth: "ivo://ivoa.net/sso#BasicAA", document.OIDCAuth: "ivo://ivoa.net/sso#OpenID", document.RFC7519Token: "ivo://ivoa.net/sso#OAuth",
}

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

// SecurityMethods returns the ways to sign in, as a capabilities document names them.
func (a *API) SecurityMethods() (methods []string) {
	for _, method := range a.SignIn.Methods() {
		if id := securityMethods[method.Type]; !slices.Contains(methods, id) {
			methods = append(methods, id)
		}
	}
	return methods
}

func (a *API) capabilities(c *call) error {
	doc := vosi.NewCapabilities()
	doc.Add(vosi.CapabilitiesID, c.base+"/capabilities", vosi.Full)
	doc.Add(vosi.AvailabilityID, c.base+"/availability", vosi.Full)
	methods := a.SecurityMethods()
	doc.Add(document.PlannerStandard, c.base, vosi.Base, methods...)
	doc.Add(uws.StandardID, c.base+"/jobs", vosi.Base, methods...)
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
