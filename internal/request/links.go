package request

import (
	"strings"

	"github.com/execplan/execplan/internal/document"
	"github.com/execplan/execplan/internal/yamldoc"
)

func (r *reader) trigger(v yamldoc.Value) document.Trigger {
	t := document.Trigger{Type: document.ValueUpdate}
	var spec *yamldoc.Fields
	t.Name, spec = r.valueUpdate(v)
	t.Spec = document.TriggerSpec{Call: call(spec), Conditions: each(spec.Get("conditions"), condition)}
	return t
}

func condition(v yamldoc.Value) document.Condition {
	f := v.Fields()
	action := f.Get("action")
	if !action.Present() {
		action.Fail("is missing; write start or cancel")
	}
	return document.Condition{
		Name:   name(f),
		Value:  strings.Join(commaList(f.Get("value")), ","),
		Action: action.OneOf("start", "cancel"),
	}
}

func (r *reader) callout(v yamldoc.Value) document.Callout {
	c := document.Callout{Type: document.ValueUpdate}
	var spec *yamldoc.Fields
	c.Name, spec = r.valueUpdate(v)
	c.Spec = document.CalloutSpec{Call: call(spec), Content: spec.Get("content").Text()}
	for _, item := range spec.Get("triggers").List(MaxEntries) {
		statuses := item.Fields().Get("status", "state")
		for _, word := range commaList(statuses) {
			status := document.Status(statuses.Match(word, document.Statuses()...))
			c.Spec.Triggers = append(c.Spec.Triggers, document.CalloutTrigger{Status: status})
		}
	}
	return c
}

// valueUpdate opens a trigger or a callout, which have one type between them.
func (r *reader) valueUpdate(v yamldoc.Value) (itsName string, spec *yamldoc.Fields) {
	f := v.Fields()
	spec = f.Open("spec")
	if _, known := r.typeOf(f.Get("type"), document.ValueUpdate, document.ValueUpdate); !known {
		spec.Skip()
	}
	return name(f), spec
}

func call(spec *yamldoc.Fields) document.Call {
	return document.Call{
		Method:      strings.ToUpper(spec.Get("method").Word()),
		Endpoint:    spec.Get("endpoint").Text(),
		ContentType: spec.Get("content-type").Word(),
	}
}

// commaList reads "A,B" and [A, B] alike.
func commaList(v yamldoc.Value) []string {
	var words []string
	for _, item := range v.List(MaxEntries) {
		for word := range strings.SplitSeq(item.Text(), ",") {
			words = append(words, strings.TrimSpace(word))
		}
	}
	return words
}
