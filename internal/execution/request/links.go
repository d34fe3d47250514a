package request

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/model/document"
)

// links reads the triggers or the callouts. They have one type between them, and get a name if they have none.
func links[T any](r *reader, v yamldoc.Value, kind string, read func(name string, spec *yamldoc.Fields) T) (all []T) {
	var names []string
	for i, item := range v.List(MaxLinks) {
		f := item.Fields()
		spec, itsName := f.Open("spec"), cmp.Or(name(f), fmt.Sprintf("%s-%03d", kind, i+1))
		if _, known := r.typeOf(f.Get("type"), document.ValueUpdate, document.ValueUpdate); !known {
			spec.Skip()
			continue
		}
		if slices.Contains(names, itsName) {
			item.Fail("another %s is also named %s", kind, fault.Quote(itsName))
		}
		all, names = append(all, read(itsName, spec)), append(names, itsName)
	}
	return all
}

func (r *reader) checkSizeOfLinks(root yamldoc.Value) {
	if encoded, _ := json.Marshal([]any{r.Request.Triggers, r.Request.Callouts, r.Request.CalloutSecrets()}); len(encoded) > MaxLinkBytes {
		root.Exceed("the triggers and callouts take %d KiB; the limit is %d KiB", len(encoded)>>10+1, MaxLinkBytes>>10)
	}
}

func (r *reader) trigger(name string, spec *yamldoc.Fields) document.Trigger {
	t := document.Trigger{Name: name, Type: document.ValueUpdate}
	t.Spec.Method, t.Spec.ContentType = cmp.Or(spec.Get("method").OneOf("POST"), "POST"), contentType(spec.Get("content-type"))
	if endpoint := spec.Get("endpoint"); endpoint.Present() {
		r.Warnings = append(r.Warnings, endpoint.Issue("is replaced: each offer gives the trigger an endpoint of its own"))
	}
	conditions := spec.Get("conditions")
	if t.Spec.Conditions = each(conditions, condition); len(t.Spec.Conditions) == 0 {
		conditions.Fail("a trigger needs a condition, such as {name: status, value: COMPLETED, action: start}")
	}
	return t
}

func condition(v yamldoc.Value) document.Condition {
	f := v.Fields()
	c := document.Condition{
		Name:   strings.TrimSpace(name(f)),
		Value:  strings.Join(commaList(f.Get("value")), ","),
		Action: f.Get("action").OneOf(document.StartAction, document.CancelAction),
	}
	if c.Name == "" || c.Value == "" || c.Action == "" {
		v.Fail("a condition needs a name, a value and an action, which is start or cancel")
	}
	return c
}

func (r *reader) callout(name string, spec *yamldoc.Fields) document.Callout {
	c := document.Callout{Name: name, Type: document.ValueUpdate}
	c.Spec.Call = document.Call{
		Method:      cmp.Or(spec.Get("method").OneOf("POST", "PUT", "PATCH"), "POST"),
		Endpoint:    endpoint(spec.Get("endpoint")),
		ContentType: contentType(spec.Get("content-type")),
	}
	c.Spec.Triggers = calloutTriggers(spec.Get("triggers"))
	c.Spec.CalloutSecrets = document.CalloutSecrets{Headers: headers(spec.Get("headers")), Secret: signingSecret(spec.Get("secret"))}

	content := spec.Get("content")
	c.Spec.Content = content.Text()
	unknown := callout.UnknownMarkers(c.Spec.Content)
	for _, marker := range unknown[:min(len(unknown), 3)] {
		r.refuse(document.UnknownMarker, content.Issue("unknown marker %s; %s", fault.Quote("{{"+marker+"}}"), yamldoc.Suggest(marker, callout.Markers)))
	}
	if _, err := callout.Render(c.Spec.Content, c.Spec.ContentType, callout.Values{}); err != nil && len(unknown) == 0 {
		content.Fail("the template cannot be used: %v", err)
	}
	return c
}

// calloutTriggers gives each status once. With none named, they are those after acceptance.
func calloutTriggers(v yamldoc.Value) (triggers []document.CalloutTrigger) {
	add := func(status string) {
		if t := (document.CalloutTrigger{Status: document.Status(status)}); !slices.Contains(triggers, t) {
			triggers = append(triggers, t)
		}
	}
	for _, item := range v.List(MaxEntries) {
		statuses := item
		if !item.IsText() {
			statuses = item.Fields().Get("status", "state")
		}
		words := commaList(statuses)
		if len(words) == 0 {
			statuses.Fail("names no status")
		}
		for _, word := range words {
			add(statuses.Match(word, document.Statuses()...))
		}
	}
	if len(triggers) == 0 {
		for _, status := range document.Statuses()[1:] {
			add(status)
		}
	}
	return triggers
}

func endpoint(v yamldoc.Value) string {
	text := strings.TrimSpace(v.Text())
	switch u := document.WebURL(text); {
	case document.IsIdentifier(text):
	case u == nil:
		v.Fail("a callout needs an endpoint that is an http or https URL") // which is not quoted, since it may hold a secret
	case u.User != nil:
		v.Fail("has a login in it, which offers and jobs would show; put it in an Authorization header")
	}
	return text
}

func contentType(v yamldoc.Value) string {
	word, _, _ := strings.Cut(cmp.Or(v.Word(), document.AsYAML), ";")
	for short, mediaType := range document.MediaTypes {
		if word == mediaType || word == "text/"+short {
			return short
		}
	}
	return v.Match(word, document.AsYAML, document.AsJSON, document.AsForm)
}

var (
	headerName   = regexp.MustCompile("^[-\\w!#$%&'*+.^`|~]+$")
	headerValue  = regexp.MustCompile(`^[^\x00-\x08\x0a-\x1f\x7f]*$`)
	headerOfOurs = regexp.MustCompile(`(?i)^(host|content-(length|type)|connection|transfer-encoding|te|trailer|upgrade|expect|webhook-.*)$`)
)

func headers(v yamldoc.Value) (all map[string]string) {
	seen := map[string]bool{}
	for _, pair := range v.Pairs(MaxEntries) {
		value := strings.TrimSpace(pair.Value.Literal())
		switch {
		case !headerName.MatchString(pair.Key):
			v.Fail("a header's name is not valid; write each as Name: value")
		case headerOfOurs.MatchString(pair.Key):
			pair.Value.Fail("is a header that the planner sets")
		case seen[strings.ToLower(pair.Key)]:
			pair.Value.Fail("duplicate header")
		case !headerValue.MatchString(value):
			pair.Value.Fail("must be one line of text")
		case all == nil:
			all = map[string]string{pair.Key: value}
		default:
			all[pair.Key] = value
		}
		seen[strings.ToLower(pair.Key)] = true
	}
	return all
}

func signingSecret(v yamldoc.Value) string {
	text := strings.TrimSpace(v.Text())
	if key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(text, "whsec_")); v.IsText() && (err != nil || len(key) < 16) {
		v.Fail(`must be whsec_ and at least 16 random bytes in base64, as "openssl rand -base64 32" prints them`)
	}
	return text
}

// commaList reads "A,B" and [A, B] alike.
func commaList(v yamldoc.Value) (words []string) {
	for _, item := range v.List(MaxEntries) {
		for word := range strings.SplitSeq(item.Text(), ",") {
			if word = strings.TrimSpace(word); word != "" {
				words = append(words, word)
			}
		}
	}
	return words
}

// ReadFields reads the names and values of a call to a trigger. Names are in lower case.
// A value that is a list or a mapping matches no condition, and is left out.
func ReadFields(data []byte) (map[string]string, error) {
	doc, err := yamldoc.Parse(data)
	if err != nil {
		return nil, err
	}
	fields := map[string]string{}
	for _, pair := range doc.Root(wrappers...).Pairs(yamldoc.MaxValues) {
		name := strings.ToLower(strings.TrimSpace(pair.Key))
		if _, again := fields[name]; again {
			pair.Value.Fail("duplicate key")
		} else if pair.Value.IsText() {
			fields[name] = pair.Value.Text()
		}
	}
	return fields, doc.Err()
}
