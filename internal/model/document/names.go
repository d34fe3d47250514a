package document

import (
	"net/url"
	"regexp"
)

// IdentPattern matches the ident of one of our own offers, jobs, pipes, stages or workflows.
const IdentPattern = `[a-z2-7]{26}`

// IsIdent reports whether text is one.
var IsIdent = regexp.MustCompile(`^` + IdentPattern + `$`).MatchString

// WebURL reads an http or https URL that names a host. It returns nil for any other text.
func WebURL(text string) *url.URL {
	if u, err := url.Parse(text); err == nil && u.Hostname() != "" && (u.Scheme == "https" || u.Scheme == "http") {
		return u
	}
	return nil
}
