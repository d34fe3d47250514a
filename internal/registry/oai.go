package registry

import (
	"bytes"
	"cmp"
	"context"
	_ "embed" // for the template
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"text/template"
	"time"

	"github.com/execplan/execplan/internal/model/document"
)

//go:embed oai.xml
var oaiXML string

var oaiTemplate = template.Must(template.New("").Funcs(template.FuncMap{"x": func(v any) (string, error) {
	if t, ok := v.(time.Time); ok {
		v = t.UTC().Format(time.RFC3339)
	}
	var text strings.Builder
	err := xml.EscapeText(&text, fmt.Append(nil, v))
	return text.String(), err
}}).Parse(oaiXML))

const (
	voResource, dublinCore = "ivo_vor", "oai_dc"
	managedSet             = "ivo_managed"
)

// verbs has the arguments that each needs, and those that it may have.
var verbs = map[string]struct{ needs, takes []string }{
	"Identify":            {},
	"ListMetadataFormats": {nil, []string{"identifier"}},
	"ListSets":            {nil, []string{"resumptionToken"}},
	"GetRecord":           {[]string{"identifier", "metadataPrefix"}, nil},
	"ListIdentifiers":     {[]string{"metadataPrefix"}, []string{"from", "until", "set", "resumptionToken"}},
	"ListRecords":         {[]string{"metadataPrefix"}, []string{"from", "until", "set", "resumptionToken"}},
}

// oaiError is a refusal of OAI-PMH.
type oaiError struct{ Code, Text string }

func (e *oaiError) Error() string { return e.Code + ": " + e.Text }

// reply is what the template shows.
type reply struct {
	R             *Registry
	Now, Earliest time.Time
	Verb, Email   string
	Arguments     url.Values
	Error         *oaiError
	Records       []shown
	// Split says that this is one of several pages. The last has no Token.
	Split bool
	Token string
}

type shown struct {
	publication
	R          *Registry
	DublinCore bool
}

// Methods returns the ways to sign in to a capability, of which an empty one is none.
func (s shown) Methods(c document.Capability) []string {
	if len(s.R.Security) == 0 || !strings.HasPrefix(c.URL, s.R.URL) || strings.Contains(c.Standard, "/VOSI#") {
		return []string{""}
	}
	return s.R.Security
}

// OAI answers one call of OAI-PMH 2.0.
func (r *Registry) OAI(ctx context.Context, arguments url.Values) ([]byte, error) {
	all, err := r.publications(ctx)
	if err != nil {
		return nil, err
	}
	out := reply{R: r, Now: r.Clock(), Verb: arguments.Get("verb"), Email: cmp.Or(r.Settings.Email, "nobody@example.invalid")}
	out.Earliest = slices.MinFunc(all, func(a, b publication) int { return a.Created.Compare(b.Created) }).Created
	if out.Error = check(arguments); out.Error == nil {
		out.Error = out.fill(arguments, all)
	}
	if out.Error == nil || out.Error.Code != "badVerb" && out.Error.Code != "badArgument" {
		out.Arguments = arguments
	}
	var text bytes.Buffer
	err = oaiTemplate.ExecuteTemplate(&text, "reply", out)
	return text.Bytes(), err
}

// forms are those that the schema allows the arguments, which the reply repeats.
var forms = map[string]*regexp.Regexp{
	"metadataPrefix": regexp.MustCompile(`^[\w.!~*'()-]+$`), "set": regexp.MustCompile(`^[\w.!~*'()-]+(:[\w.!~*'()-]+)*$`), "identifier": regexp.MustCompile(`^[\w.~!*'()+=:/?@$&,;-]+$`),
}

func check(arguments url.Values) *oaiError {
	verb, known := verbs[arguments.Get("verb")]
	if !known || len(arguments["verb"]) > 1 {
		return &oaiError{"badVerb", "give one verb, such as Identify"}
	}
	for name, values := range arguments {
		if name != "verb" && !slices.Contains(verb.needs, name) && !slices.Contains(verb.takes, name) || len(values) > 1 || forms[name] != nil && !forms[name].MatchString(values[0]) {
			return &oaiError{"badArgument", name + " is not an argument of this verb, is given twice, or is malformed"}
		}
	}
	if arguments.Has("resumptionToken") {
		if len(arguments) > 2 {
			return &oaiError{"badArgument", "resumptionToken goes alone"}
		}
		return nil
	}
	for _, name := range verb.needs {
		if !arguments.Has(name) {
			return &oaiError{"badArgument", name + " is missing"}
		}
	}
	_, _, refusal := period(arguments)
	return refusal
}

// period returns the first and the last instant that a list may have.
func period(arguments url.Values) (from, until time.Time, _ *oaiError) {
	first, last := arguments.Get("from"), arguments.Get("until")
	read := func(name, fallback, timeOfDay string) (time.Time, bool) {
		text := arguments.Get(name)
		if !arguments.Has(name) {
			text = fallback
		}
		if len(text) == len(time.DateOnly) {
			text += timeOfDay
		}
		t, err := time.Parse("2006-01-02T15:04:05Z", text)
		return t, err == nil && len(text) == len("2006-01-02T15:04:05Z")
	}
	from, goodFrom := read("from", "0001-01-01", "T00:00:00Z")
	until, goodUntil := read("until", "9999-12-31", "T23:59:59Z")
	if !goodFrom || !goodUntil || from.After(until) || first != "" && last != "" && len(first) != len(last) {
		return from, until, &oaiError{"badArgument", "from and until must be in order, and both be days or both be seconds in UTC"}
	}
	return from, until, nil
}

func (out *reply) fill(arguments url.Values, all []publication) *oaiError {
	var after string
	if out.Split = arguments.Has("resumptionToken"); out.Split {
		// The token is the first call's arguments, with the last identifier so far. So it never expires.
		text, _ := base64.RawURLEncoding.DecodeString(arguments.Get("resumptionToken"))
		arguments, _ = url.ParseQuery(string(text))
		after = arguments.Get("after")
		if arguments.Del("after"); after == "" || check(arguments) != nil || arguments.Get("verb") != out.Verb {
			return &oaiError{"badResumptionToken", "that token is not from this list"}
		}
	}
	format, identifier := arguments.Get("metadataPrefix"), arguments.Get("identifier")
	if out.Verb == "Identify" {
		identifier = "ivo://" + out.R.Authority + "/registry"
	}
	from, until, _ := period(arguments)
	for _, p := range all {
		wanted := identifier == "" || strings.EqualFold(identifier, p.Identifier)
		if wanted && strings.ToLower(p.Identifier) > after && !p.Updated.Before(from) && !p.Updated.After(until) && cmp.Or(arguments.Get("set"), managedSet) == managedSet {
			out.Records = append(out.Records, shown{p, out.R, format == dublinCore})
		}
	}
	switch size := out.R.Settings.PageSize; {
	case format != "" && format != voResource && format != dublinCore:
		return &oaiError{"cannotDisseminateFormat", "the formats are ivo_vor and oai_dc"}
	case len(out.Records) == 0 && identifier != "":
		return &oaiError{"idDoesNotExist", "this registry does not publish that"}
	case len(out.Records) == 0:
		return &oaiError{"noRecordsMatch", "there is no such record"}
	case len(out.Records) > size && format != "":
		next := maps.Clone(arguments)
		next.Set("after", strings.ToLower(out.Records[size-1].Identifier))
		out.Records, out.Split, out.Token = out.Records[:size], true, base64.RawURLEncoding.EncodeToString([]byte(next.Encode()))
	}
	return nil
}
