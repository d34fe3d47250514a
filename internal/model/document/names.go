package document

import (
	"net/url"
	"regexp"
)

// IdentPattern is a regular expression for an ident: the ID that this planner gives to an offer, job, pipe, stage or workflow.
// An ident is 26 random characters of base32, in lower case.
const IdentPattern = `[a-z2-7]{26}`

var identRegexp = regexp.MustCompile(`^` + IdentPattern + `$`)

// IsIdent reports whether the whole of text matches IdentPattern.
func IsIdent(text string) bool {
	return identRegexp.MatchString(text)
}

// ParseWebURL parses an http or https URL that names a host. It returns nil for any other text.
func ParseWebURL(text string) *url.URL {
	parsed, err := url.Parse(text)
	if err != nil {
		return nil
	}
	isHTTP := parsed.Scheme == "https" || parsed.Scheme == "http"
	if !isHTTP || parsed.Hostname() == "" {
		return nil
	}
	return parsed
}
