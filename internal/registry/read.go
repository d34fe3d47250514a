package registry

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"html"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/html/charset"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
)

// Registries in the wild serve XML that is not valid, and some that is not XML. So a page is cut into its
// records before anything is parsed, and one that is broken spoils no other.

// page is a reply of another registry.
type page struct {
	date, token string
	records     []harvested
	// days and authorities come from Identify.
	days        bool
	authorities []string
}

type harvested struct {
	document.Record
	deleted bool
}

func element(name string) *regexp.Regexp {
	return regexp.MustCompile(`(?s)<(?:\w+:)?` + name + `(\s[^>]*[^/>]|\s)?>(.*?)</(?:\w+:)?` + name + `\s*>`)
}

var (
	dateElement, tokenElement, errorElement = element("responseDate"), element("resumptionToken"), element("error")
	granularityElement, authorityElement    = element("granularity"), element("managedAuthority")

	recordStart = regexp.MustCompile(`<(?:\w+:)?record[\s>]`)
	errorCode   = regexp.MustCompile(`<(?:\w+:)?error\s[^>]*code=["'](\w+)`)
	encoding    = regexp.MustCompile(`^\s*<\?xml[^>]*encoding=["']([\w-]+)`)
	identifier  = regexp.MustCompile(`(?i)^ivo://[\w.~!*'()+=-]{3,}(/[^\s\x00#]*)?$`)
)

func isIdentifier(text string) bool {
	return len(text) <= 500 && utf8.ValidString(text) && identifier.MatchString(text)
}

func textOf(pattern *regexp.Regexp, body []byte) string {
	if m := pattern.FindSubmatch(body); m != nil {
		return strings.TrimSpace(html.UnescapeString(string(m[2])))
	}
	return ""
}

func readPage(body []byte) (p page, err error) {
	if m := encoding.FindSubmatch(body); m != nil && !strings.EqualFold(string(m[1]), "utf-8") {
		if declared, _ := charset.Lookup(string(m[1])); declared != nil {
			body, _ = declared.NewDecoder().Bytes(body) // which replaces what it cannot read
		}
	}
	starts := recordStart.FindAllIndex(body, -1)
	head, tail := body, body
	if len(starts) > 0 {
		head, tail = body[:starts[0][0]], body[starts[len(starts)-1][0]:]
	}
	if p.date = textOf(dateElement, head); p.date == "" || !bytes.Contains(tail, []byte("OAI-PMH>")) {
		return p, errors.New("its reply is not OAI-PMH, or is cut short")
	} else if code := errorCode.FindSubmatch(head); code != nil {
		return p, &oaiError{string(code[1]), fault.Clip(textOf(errorElement, head), 200)}
	}
	p.token, p.days = textOf(tokenElement, tail), textOf(granularityElement, head) == "YYYY-MM-DD"
	for _, m := range authorityElement.FindAllSubmatch(head, -1) {
		p.authorities = append(p.authorities, strings.ToLower(strings.TrimSpace(string(m[2]))))
	}
	for i, start := range starts {
		end := len(body)
		if i+1 < len(starts) {
			end = starts[i+1][0]
		}
		p.records = append(p.records, readRecord(body[start[0]:end]))
	}
	return p, nil
}

type recordXML struct {
	Header struct {
		Status     string `xml:"status,attr"`
		Identifier string `xml:"identifier"`
	} `xml:"header"`
	Resource struct {
		Type         string   `xml:"type,attr"`
		Status       string   `xml:"status,attr"`
		Title        string   `xml:"title"`
		Identifier   string   `xml:"identifier"`
		Publisher    string   `xml:"curation>publisher"`
		Subjects     []string `xml:"content>subject"`
		Description  string   `xml:"content>description"`
		Capabilities []struct {
			Standard string   `xml:"standardID,attr"`
			URLs     []string `xml:"interface>accessURL"`
		} `xml:"capability"`
	} `xml:"metadata>Resource"`
}

// Bounds on what is kept of one record.
const maxText, maxItems = 2000, 40

func tidy(text string) string { return fault.Clip(strings.Join(strings.Fields(text), " "), maxText) }

func readRecord(text []byte) (h harvested) {
	var doc recordXML
	if err := xml.Unmarshal(text, &doc); err != nil {
		doc, h.Warnings = recordXML{}, []string{"its XML is not well formed: " + fault.Clip(err.Error(), 200)}
		lenient := xml.NewDecoder(strings.NewReader(strings.Map(xmlCharacter, strings.ToValidUTF8(string(text), "\uFFFD"))))
		lenient.Strict, lenient.Entity = false, xml.HTMLEntity
		_ = lenient.Decode(&doc) // what it read before it gave up is kept
	}
	resource := doc.Resource
	h.Identifier, h.Type, h.Title = cmp.Or(tidy(doc.Header.Identifier), tidy(resource.Identifier)), tidy(resource.Type), tidy(resource.Title)
	h.Publisher, h.Description = tidy(resource.Publisher), tidy(resource.Description)
	h.deleted = doc.Header.Status == "deleted" || resource.Status == "deleted" || resource.Status == "inactive"
	for _, subject := range resource.Subjects[:min(len(resource.Subjects), maxItems)] {
		h.Subjects = append(h.Subjects, fault.Clip(tidy(subject), 200))
	}
	warn := func(wrong bool, text string) {
		if wrong && !slices.Contains(h.Warnings, text) {
			h.Warnings = append(h.Warnings, text)
		}
	}
	for _, c := range resource.Capabilities[:min(len(resource.Capabilities), maxItems)] {
		i := slices.IndexFunc(c.URLs, func(link string) bool {
			u := document.WebURL(strings.TrimSpace(link))
			return u != nil && u.User == nil && len(link) <= maxText
		})
		if warn(i < 0, "a capability has no http or https URL"); i >= 0 {
			h.Capabilities = append(h.Capabilities, document.Capability{Standard: fault.Clip(tidy(c.Standard), 200), URL: strings.TrimSpace(c.URLs[i])})
		}
	}
	warn(!strings.EqualFold(tidy(resource.Identifier), h.Identifier), "its header and its resource have different identifiers")
	warn(h.Title == "", "it has no title")
	warn(h.Publisher == "", "it has no publisher")
	warn(h.Description == "", "it has no description")
	return h
}

func xmlCharacter(r rune) rune {
	if r < ' ' && r != '\t' && r != '\n' && r != '\r' {
		return ' '
	}
	return r
}
