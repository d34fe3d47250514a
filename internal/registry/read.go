package registry

import (
	"bytes"
	"errors"
	"html"
	"regexp"
	"strings"

	"golang.org/x/net/html/charset"

	"github.com/execplan/execplan/internal/base/fault"
)

// page is what we read from one OAI-PMH reply of another registry.
type page struct {
	// responseDate is the other registry's time, as it wrote it.
	responseDate string
	// resumptionToken asks for the next page. It is empty on the last page.
	resumptionToken string
	records         []harvestedRecord

	// dayGranularity says that the registry takes only dates in the argument "from". Only a reply to Identify says this.
	dayGranularity bool
	// authorities are the naming authorities that the registry manages, in lower case. They also come from Identify.
	authorities []string
}

// maxErrorTextBytes limits the text that is kept of another registry's error, or of an error in its XML.
const maxErrorTextBytes = 200

var errNotOAI = errors.New("its reply is not OAI-PMH, or is cut short")

var (
	responseDateElement    = elementPattern("responseDate")
	resumptionTokenElement = elementPattern("resumptionToken")
	errorElement           = elementPattern("error")
	granularityElement     = elementPattern("granularity")
	authorityElement       = elementPattern("managedAuthority")

	recordStartTag      = regexp.MustCompile(`<(?:\w+:)?record[\s>]`)
	errorCodeAttribute  = regexp.MustCompile(`<(?:\w+:)?error\s[^>]*code=["'](\w+)`)
	encodingDeclaration = regexp.MustCompile(`^\s*<\?xml[^>]*encoding=["']([\w-]+)`)
)

// elementPattern returns a pattern for an element with any namespace prefix. Its only group is the element's content.
// It does not match an element that closes itself, such as <name/>.
func elementPattern(name string) *regexp.Regexp {
	const (
		prefix     = `(?:\w+:)?`
		attributes = `(?:\s[^>]*[^/>]|\s)?`
	)
	return regexp.MustCompile(`(?s)<` + prefix + name + attributes + `>(.*?)</` + prefix + name + `\s*>`)
}

// elementText returns the text of the first element in body that matches an elementPattern, or "" if there is none.
func elementText(pattern *regexp.Regexp, body []byte) string {
	match := pattern.FindSubmatch(body)
	if match == nil {
		return ""
	}
	return strings.TrimSpace(html.UnescapeString(string(match[1])))
}

// readPage reads a reply. If the reply is a refusal, the error is an *oaiError.
//
// Real registries serve XML that is not valid, and sometimes text that is not XML. So the page is not parsed as a whole.
// It is cut into its records with regular expressions, and each record is parsed alone.
// So a broken record does not spoil the other records.
func readPage(body []byte) (page, error) {
	body = toUTF8(body)
	records, head, tail := splitRecords(body)

	responseDate := elementText(responseDateElement, head)
	// A complete reply ends with the closing tag of its root element, OAI-PMH.
	if responseDate == "" || !bytes.Contains(tail, []byte("OAI-PMH>")) {
		return page{}, errNotOAI
	}
	if match := errorCodeAttribute.FindSubmatch(head); match != nil {
		text := fault.Truncate(elementText(errorElement, head), maxErrorTextBytes)
		return page{}, &oaiError{Code: string(match[1]), Text: text}
	}

	result := page{
		responseDate:    responseDate,
		resumptionToken: elementText(resumptionTokenElement, tail),
		dayGranularity:  elementText(granularityElement, head) == "YYYY-MM-DD",
	}
	for _, match := range authorityElement.FindAllSubmatch(head, -1) {
		authority := strings.TrimSpace(string(match[1]))
		result.authorities = append(result.authorities, strings.ToLower(authority))
	}
	for _, text := range records {
		result.records = append(result.records, readRecord(text))
	}
	return result, nil
}

// toUTF8 converts a reply from the encoding that it declares. It changes nothing if that encoding is unknown.
func toUTF8(body []byte) []byte {
	match := encodingDeclaration.FindSubmatch(body)
	if match == nil {
		return body
	}
	name := string(match[1])
	if strings.EqualFold(name, "utf-8") {
		return body
	}
	encoding, _ := charset.Lookup(name)
	if encoding == nil {
		return body
	}

	converted, _ := encoding.NewDecoder().Bytes(body) // A decoder does not fail. It replaces what it cannot read.
	return converted
}

// splitRecords cuts a reply before the start tag of each record. head is the text before the first record, and
// tail is the text from the start of the last record to the end. If there are no records, both are the whole reply.
func splitRecords(body []byte) (records [][]byte, head, tail []byte) {
	tags := recordStartTag.FindAllIndex(body, -1)
	if len(tags) == 0 {
		return nil, body, body
	}

	for i, tag := range tags {
		end := len(body)
		if i+1 < len(tags) {
			end = tags[i+1][0]
		}
		records = append(records, body[tag[0]:end])
	}
	return records, body[:tags[0][0]], records[len(records)-1]
}
