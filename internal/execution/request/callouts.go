package request

import (
	"cmp"
	"encoding/base64"
	"regexp"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// maxReportedMarkers is how many unknown markers of one template are reported. A marker is a name in braces, such as {{job.name}}.
	maxReportedMarkers = 3
	// minSecretBytes is the length of the shortest key that may sign a callout's messages.
	minSecretBytes = 16
)

func (r *reader) readCallout(name string, fields *yamldoc.Fields) document.Callout {
	var spec document.CalloutSpec
	// OneOf returns "" for a missing key, so POST is the default.
	spec.Method = cmp.Or(fields.Get("method").OneOf("POST", "PUT", "PATCH"), "POST")
	spec.Endpoint = readCalloutEndpoint(fields.Get("endpoint"))
	spec.ContentType = readContentType(fields.Get("content-type"))
	spec.Triggers = readCalloutTriggers(fields.Get("triggers"))
	spec.Headers = readHeaders(fields.Get("headers"))
	spec.Secret = readSigningSecret(fields.Get("secret"))
	spec.Content = r.readTemplate(fields.Get("content"), spec.ContentType)
	return document.Callout{Name: name, Type: document.ValueUpdate, Spec: spec}
}

// readTemplate reads the template of a callout's body. It renders the template once, to find mistakes before the job runs.
func (r *reader) readTemplate(value yamldoc.Value, contentType string) string {
	template := value.Text()

	unknown := callout.UnknownMarkers(template)
	for _, marker := range unknown[:min(len(unknown), maxReportedMarkers)] {
		suggestion := yamldoc.Suggest(marker, callout.Markers)
		r.refuse(document.UnknownMarker, value.Issue("unknown marker %s; %s", fault.Quote("{{"+marker+"}}"), suggestion))
	}
	if len(unknown) > 0 {
		return template
	}

	if _, err := callout.Render(template, contentType, callout.Values{}); err != nil {
		value.Fail("the template cannot be used: %v", err)
	}
	return template
}

// readCalloutTriggers reads the statuses on which a callout is sent, and drops repeats.
// If none is named, the callout is sent on every status that follows PENDING.
func readCalloutTriggers(list yamldoc.Value) []document.CalloutTrigger {
	var triggers []document.CalloutTrigger
	for _, item := range list.List(MaxEntries) {
		for _, status := range readStatuses(item) {
			trigger := document.CalloutTrigger{Status: document.Status(status)}
			if !slices.Contains(triggers, trigger) {
				triggers = append(triggers, trigger)
			}
		}
	}

	if len(triggers) == 0 {
		return []document.CalloutTrigger{
			{Status: document.Running},
			{Status: document.Completed},
			{Status: document.Failed},
			{Status: document.Cancelled},
		}
	}
	return triggers
}

// readStatuses reads one entry of a callout's triggers, such as "RUNNING,FAILED" or {status: RUNNING}.
func readStatuses(item yamldoc.Value) []string {
	value := item
	if !item.IsText() {
		value = item.Fields().Get("status", "state")
	}

	statuses := readCommaList(value)
	if len(statuses) == 0 {
		value.Fail("names no status")
	}
	for i, word := range statuses {
		statuses[i] = value.Match(word, document.Statuses()...)
	}
	return statuses
}

// readCalloutEndpoint reads a URL or an ivo:// identifier. The messages do not quote the URL, which may hold a secret.
// An ivo:// identifier names a resource in a registry of the Virtual Observatory.
func readCalloutEndpoint(value yamldoc.Value) string {
	text := strings.TrimSpace(value.Text())
	if document.IsRegistryIdentifier(text) {
		return text
	}

	parsed := document.ParseWebURL(text)
	switch {
	case parsed == nil:
		value.Fail("a callout needs an endpoint that is an http or https URL")
	case parsed.User != nil:
		value.Fail("has a login in it, which offers and jobs would show; put it in an Authorization header")
	}
	return text
}

var (
	// validHeaderName matches the characters that HTTP allows in a header's name.
	validHeaderName = regexp.MustCompile("^[-\\w!#$%&'*+.^`|~]+$")
	// validHeaderValue matches text that has no control character other than a tab.
	validHeaderValue = regexp.MustCompile(`^[^\x00-\x08\x0a-\x1f\x7f]*$`)
	// reservedHeader matches the headers that the planner sets itself. Those that start with webhook- are for the message's signature.
	reservedHeader = regexp.MustCompile(
		`(?i)^(host|content-(length|type)|connection|transfer-encoding|te|trailer|upgrade|expect|webhook-.*)$`)
)

// readHeaders returns nil if there are no headers. Its messages quote nothing, since headers hold secrets.
func readHeaders(value yamldoc.Value) map[string]string {
	pairs := value.Pairs(MaxEntries)
	if len(pairs) == 0 {
		return nil
	}

	headers := map[string]string{}
	seen := map[string]bool{}
	for _, pair := range pairs {
		text := strings.TrimSpace(pair.Value.Literal())
		lowerName := strings.ToLower(pair.Key)
		switch {
		case !validHeaderName.MatchString(pair.Key):
			// The mistake is recorded on the mapping, because the path of the pair would show the name.
			value.Fail("a header's name is not valid; write each as Name: value")
		case reservedHeader.MatchString(pair.Key):
			pair.Value.Fail("is a header that the planner sets")
		case seen[lowerName]:
			pair.Value.Fail("duplicate header")
		case !validHeaderValue.MatchString(text):
			pair.Value.Fail("must be one line of text")
		default:
			headers[pair.Key] = text
		}
		seen[lowerName] = true
	}
	return headers
}

func readSigningSecret(value yamldoc.Value) string {
	secret := strings.TrimSpace(value.Text())
	if value.IsText() && !isSigningSecret(secret) {
		value.Fail(`must be whsec_ and at least %d random bytes in base64, as "openssl rand -base64 32" prints them`, minSecretBytes)
	}
	return secret
}

// isSigningSecret reports whether text is a key in the form of Standard Webhooks, a public specification for signing HTTP callbacks.
// That form is the prefix whsec_ and then the key in base64. Here the prefix may be left out.
func isSigningSecret(text string) bool {
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(text, "whsec_"))
	return err == nil && len(key) >= minSecretBytes
}
