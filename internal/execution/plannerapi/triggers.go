package plannerapi

import (
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/request"
)

func (a *API) trigger(c *call) error {
	p, body, err := c.formOrDocument()
	if err != nil {
		return err
	}
	fields, err := request.ReadFields(body)
	if err != nil {
		return err
	}
	for name := range p {
		if _, again := fields[strings.ToLower(name)]; again {
			return badParam(name, "is given twice")
		}
		if fields[strings.ToLower(name)], err = p.text(name); err != nil {
			return err
		}
	}
	reply, err := a.Service.Trigger(c.Context(), c.ident(), c.PathValue("key"), fields)
	if fault.CodeOf(err) == fault.NotFound && a.Federation != nil {
		reply, err = a.Federation.Trigger(c.Context(), c.ident(), c.PathValue("key"), fields)
	}
	if err != nil {
		return err
	}
	return c.reply(reply)
}
