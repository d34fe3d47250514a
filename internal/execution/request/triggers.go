package request

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
)

// readLinks reads a list of triggers or of callouts. Both link a job to other services: a trigger is a URL that a service calls
// to start or cancel the job, and a callout is a message that the planner sends when the job's status changes.
// Both have the type value-update, which is the draft's name for an HTTP call that sends names with their values.
//
// noun is "trigger" or "callout". An entry that has no name gets one such as "trigger-001".
func readLinks[T any](r *reader, list yamldoc.Value, noun string, readSpec func(name string, spec *yamldoc.Fields) T) []T {
	var links []T
	var names []string
	for i, item := range list.List(MaxLinks) {
		fields := item.Fields()
		spec := fields.Open("spec")
		name := cmp.Or(readName(fields), fmt.Sprintf("%s-%03d", noun, i+1))
		// ValueUpdate is given twice: it is the default type, and also the only known type.
		if _, known := r.readType(fields.Get("type"), document.ValueUpdate, document.ValueUpdate); !known {
			spec.MarkAllRead()
			continue
		}

		if slices.Contains(names, name) {
			item.Fail("another %s is also named %s", noun, fault.Quote(name))
		}
		names = append(names, name)
		links = append(links, readSpec(name, spec))
	}
	return links
}

// readContentType reads the content type of a trigger or a callout, as a short name or as a media type. The default is YAML.
func readContentType(value yamldoc.Value) string {
	text := cmp.Or(value.Word(), document.AsYAML)
	text, _, _ = strings.Cut(text, ";") // This drops parameters, such as a charset.
	for shortName, mediaType := range document.MediaTypes {
		if text == mediaType || text == "text/"+shortName {
			return shortName
		}
	}
	return value.Match(text, document.AsYAML, document.AsJSON, document.AsForm)
}

// readTrigger reads the spec of one trigger, which describes the HTTP call that another service will make to the planner.
func (r *reader) readTrigger(name string, spec *yamldoc.Fields) document.Trigger {
	trigger := document.Trigger{Name: name, Type: document.ValueUpdate}
	// POST is the only method allowed, and also the default. OneOf records any other as a mistake, and returns "" for a missing key.
	trigger.Spec.Method = cmp.Or(spec.Get("method").OneOf("POST"), "POST")
	trigger.Spec.ContentType = readContentType(spec.Get("content-type"))

	// The endpoint is the URL to call. The planner makes one for each offer, with a secret in it: see offer.Offer.TriggerKeys.
	// So an endpoint that the request gives is not kept.
	if endpoint := spec.Get("endpoint"); endpoint.Present() {
		r.warn(endpoint.Issue("is replaced: each offer gives the trigger an endpoint of its own"))
	}

	conditions := spec.Get("conditions")
	trigger.Spec.Conditions = readList(conditions, readCondition)
	if len(trigger.Spec.Conditions) == 0 {
		conditions.Fail("a trigger needs a condition, such as {name: status, value: COMPLETED, action: start}")
	}
	return trigger
}

func readCondition(value yamldoc.Value) document.Condition {
	fields := value.Fields()
	condition := document.Condition{
		Name:   strings.TrimSpace(readName(fields)),
		Value:  strings.Join(readCommaList(fields.Get("value")), ","),
		Action: fields.Get("action").OneOf(document.StartAction, document.CancelAction),
	}
	if condition.Name == "" || condition.Value == "" || condition.Action == "" {
		value.Fail("a condition needs a name, a value and an action, which is start or cancel")
	}
	return condition
}

// ReadTriggerCall reads the body of a call to a trigger. It returns a map from each name, in lower case, to its value.
// A value that is a list or a mapping can match no condition, so it is left out.
func ReadTriggerCall(data []byte) (map[string]string, error) {
	doc, err := yamldoc.Parse(data)
	if err != nil {
		return nil, err
	}

	fields := map[string]string{}
	for _, pair := range doc.Root(wrapperKeys...).Pairs(yamldoc.MaxValues) {
		name := strings.ToLower(strings.TrimSpace(pair.Key))
		if _, exists := fields[name]; exists {
			pair.Value.Fail("duplicate key")
			continue
		}
		if pair.Value.IsText() {
			fields[name] = pair.Value.Text()
		}
	}
	return fields, doc.Err()
}
