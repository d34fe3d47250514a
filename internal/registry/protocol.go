package registry

import (
	"errors"
	"net/url"
	"regexp"
	"slices"
	"time"
)

// The formats in which we publish records. OAI-PMH calls the name of a format its metadata prefix.
const (
	voResourceFormat = "ivo_vor" // VOResource, the IVOA's full description of a resource.
	dublinCoreFormat = "oai_dc"  // Dublin Core, a short general description that OAI-PMH requires of every registry.
)

// managedSet is the IVOA's name for the records that a registry publishes itself. It is the only set that we have.
// A set is a named group of records, which a harvester can ask for.
const managedSet = "ivo_managed"

// The error codes of OAI-PMH that we send or act on.
const (
	codeBadArgument             = "badArgument"
	codeBadResumptionToken      = "badResumptionToken"
	codeBadVerb                 = "badVerb"
	codeCannotDisseminateFormat = "cannotDisseminateFormat" // The registry does not have the requested format.
	codeIDDoesNotExist          = "idDoesNotExist"
	codeNoRecordsMatch          = "noRecordsMatch" // The list is empty. OAI-PMH reports that as an error.
	codeNoSetHierarchy          = "noSetHierarchy" // The registry has no sets.
)

// oaiError is the error element of an OAI-PMH reply, ours or another registry's. It is not a fault, because it is
// sent with the status 200. The template and the harvester both need its code.
type oaiError struct {
	Code string
	Text string
}

func (e *oaiError) Error() string { return e.Code + ": " + e.Text }

// hasErrorCode reports whether err is, or wraps, an oaiError with the given code.
func hasErrorCode(err error, code string) bool {
	refusal, ok := errors.AsType[*oaiError](err)
	return ok && refusal.Code == code
}

func badArgument(text string) *oaiError {
	return &oaiError{Code: codeBadArgument, Text: text}
}

// verbArguments names the arguments of one verb.
type verbArguments struct {
	required []string
	optional []string
}

// verbs has the operations of OAI-PMH, by the value of the argument "verb". Identify asks the registry to describe itself.
// A resumptionToken comes with one page of a list, and asks for the next page.
var verbs = map[string]verbArguments{
	"Identify":            {},
	"ListMetadataFormats": {optional: []string{"identifier"}},
	"ListSets":            {optional: []string{"resumptionToken"}},
	"GetRecord":           {required: []string{"identifier", "metadataPrefix"}},
	"ListIdentifiers":     {required: []string{"metadataPrefix"}, optional: []string{"from", "until", "set", "resumptionToken"}},
	"ListRecords":         {required: []string{"metadataPrefix"}, optional: []string{"from", "until", "set", "resumptionToken"}},
}

// argumentPatterns has the values that the schema of OAI-PMH allows.
// A reply repeats the arguments of its call, so any other value would make the reply invalid.
var argumentPatterns = map[string]*regexp.Regexp{
	"metadataPrefix": regexp.MustCompile(`^[\w.!~*'()-]+$`),
	"set":            regexp.MustCompile(`^[\w.!~*'()-]+(:[\w.!~*'()-]+)*$`),
	"identifier":     regexp.MustCompile(`^[\w.~!*'()+=:/?@$&,;-]+$`),
}

// allows reports whether the verb has an argument of this name, and whether that argument is given once and is well formed.
func (v verbArguments) allows(name string, values []string) bool {
	known := name == "verb" || slices.Contains(v.required, name) || slices.Contains(v.optional, name)
	if !known || len(values) > 1 {
		return false
	}
	pattern, restricted := argumentPatterns[name]
	return !restricted || pattern.MatchString(values[0])
}

// checkArguments returns the refusal of a call whose verb or arguments are wrong, or else nil.
func checkArguments(arguments url.Values) *oaiError {
	verb, known := verbs[arguments.Get("verb")]
	if !known || len(arguments["verb"]) > 1 {
		return &oaiError{Code: codeBadVerb, Text: "give one verb, such as Identify"}
	}
	for name, values := range arguments {
		if !verb.allows(name, values) {
			return badArgument(name + " is not an argument of this verb, is given twice, or is malformed")
		}
	}

	if arguments.Has("resumptionToken") {
		if len(arguments) > 2 { // Only "verb" may come with the token.
			return badArgument("resumptionToken goes alone")
		}
		return nil
	}

	for _, name := range verb.required {
		if !arguments.Has(name) {
			return badArgument(name + " is missing")
		}
	}
	if _, ok := readPeriod(arguments); !ok {
		return badArgument("from and until must be in order, and both be days or both be seconds in UTC")
	}
	return nil
}

// period is the time in which the records of a list were last updated. It includes both of its ends.
type period struct {
	from  time.Time
	until time.Time
}

func (p period) contains(instant time.Time) bool {
	return !instant.Before(p.from) && !instant.After(p.until)
}

// readPeriod reads the arguments "from" and "until". Each may be absent. ok is false if they are not valid.
func readPeriod(arguments url.Values) (result period, ok bool) {
	fromText := "0001-01-01"
	if arguments.Has("from") {
		fromText = arguments.Get("from")
	}
	untilText := "9999-12-31"
	if arguments.Has("until") {
		untilText = arguments.Get("until")
	}
	if arguments.Has("from") && arguments.Has("until") && len(fromText) != len(untilText) {
		return period{}, false // One is only a date, and the other also has a time of day.
	}

	from, fromOK := parseDatestamp(fromText, "T00:00:00Z")
	until, untilOK := parseDatestamp(untilText, "T23:59:59Z")
	if !fromOK || !untilOK || from.After(until) {
		return period{}, false
	}
	return period{from: from, until: until}, true
}

// parseDatestamp reads a date, or a date and a time in UTC. If text is only a date, timeOfDay is added to it.
func parseDatestamp(text, timeOfDay string) (instant time.Time, ok bool) {
	const layout = "2006-01-02T15:04:05Z"
	if len(text) == len(time.DateOnly) {
		text += timeOfDay
	}
	if len(text) != len(layout) { // time.Parse would also accept a fraction of a second.
		return time.Time{}, false
	}
	instant, err := time.Parse(layout, text)
	return instant, err == nil
}
