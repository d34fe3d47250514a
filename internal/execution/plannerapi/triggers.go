package plannerapi

import (
	"net/http"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/httpapi"
)

// postTrigger fires a trigger of a job. The secret key in the path takes the place of a sign-in,
// so there is no user for whom API.find could look the job up.
func (a *API) postTrigger(c *httpapi.Call) error {
	fields, err := readTriggerFields(c)
	if err != nil {
		return err
	}

	key := c.Request.PathValue("key")
	reply, err := a.Control.Trigger(c.Context(), c.Ident(), key, fields)
	if fault.CodeOf(err) == fault.NotFound && a.Federation != nil {
		reply, err = a.Federation.Trigger(c.Context(), c.Ident(), key, fields)
	}
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, reply)
}

// readTriggerFields returns the fields that the trigger's conditions test. They may come in the URL, in a form or in a document.
func readTriggerFields(c *httpapi.Call) (map[string]string, error) {
	params, body, err := c.FormOrDocument()
	if err != nil {
		return nil, err
	}
	fields, err := request.ReadTriggerCall(body)
	if err != nil {
		return nil, err
	}

	for name := range params {
		field := strings.ToLower(name)
		if _, inDocument := fields[field]; inDocument {
			return nil, httpapi.BadParam(name, "is given twice")
		}
		value, err := params.Text(name)
		if err != nil {
			return nil, err
		}
		fields[field] = value
	}
	return fields, nil
}
