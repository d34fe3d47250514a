package registry

import (
	"cmp"
	"encoding/xml"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
)

// The limits on what is kept of one record.
const (
	maxTextBytes = 2000
	// maxTermBytes limits a subject, which is a keyword for the resource's topic, and the identifier of a standard.
	maxTermBytes = 200
	// maxListLength limits the number of subjects, and the number of capabilities.
	maxListLength = 40
)

// harvestedRecord is a record as another registry has sent it.
type harvestedRecord struct {
	document.Record
	// deleted says that the resource is deleted or inactive, so our copy of its record must go.
	deleted bool
}

// recordXML has the parts of an OAI-PMH record that we use. Its names match in any namespace.
type recordXML struct {
	Header   headerXML   `xml:"header"`
	Resource resourceXML `xml:"metadata>Resource"`
}

type headerXML struct {
	Status     string `xml:"status,attr"`
	Identifier string `xml:"identifier"`
}

// resourceXML is the description of a resource, in the format VOResource.
type resourceXML struct {
	Type         string          `xml:"type,attr"`
	Status       string          `xml:"status,attr"`
	Title        string          `xml:"title"`
	Identifier   string          `xml:"identifier"`
	Publisher    string          `xml:"curation>publisher"`
	Subjects     []string        `xml:"content>subject"`
	Description  string          `xml:"content>description"`
	Capabilities []capabilityXML `xml:"capability"`
}

type capabilityXML struct {
	Standard string   `xml:"standardID,attr"`
	URLs     []string `xml:"interface>accessURL"`
}

// readRecord reads the record at the start of text. It never fails: it keeps what it can, and adds a warning for each flaw.
func readRecord(text []byte) harvestedRecord {
	var record harvestedRecord
	var parsed recordXML
	if err := xml.Unmarshal(text, &parsed); err != nil {
		record.warn("its XML is not well formed: " + fault.Truncate(err.Error(), maxErrorTextBytes))
		parsed = parseLeniently(text)
	}

	resource := parsed.Resource
	resourceIdentifier := cleanText(resource.Identifier)
	record.Identifier = cmp.Or(cleanText(parsed.Header.Identifier), resourceIdentifier)
	record.Type = cleanText(resource.Type)
	record.Title = cleanText(resource.Title)
	record.Publisher = cleanText(resource.Publisher)
	record.Description = cleanText(resource.Description)
	record.deleted = parsed.Header.Status == "deleted" || resource.Status == "deleted" || resource.Status == "inactive"
	for _, subject := range limitLength(resource.Subjects) {
		record.Subjects = append(record.Subjects, cleanTerm(subject))
	}
	for _, capability := range limitLength(resource.Capabilities) {
		record.addCapability(capability)
	}

	if !strings.EqualFold(resourceIdentifier, record.Identifier) {
		record.warn("its header and its resource have different identifiers")
	}
	if record.Title == "" {
		record.warn("it has no title")
	}
	if record.Publisher == "" {
		record.warn("it has no publisher")
	}
	if record.Description == "" {
		record.warn("it has no description")
	}
	return record
}

// addCapability adds a capability with the first of its URLs that can be used. If there is none, it adds a warning.
func (r *harvestedRecord) addCapability(capability capabilityXML) {
	i := slices.IndexFunc(capability.URLs, isUsableURL)
	if i < 0 {
		r.warn("a capability has no http or https URL")
		return
	}
	r.Capabilities = append(r.Capabilities, document.Capability{
		Standard: cleanTerm(capability.Standard),
		URL:      strings.TrimSpace(capability.URLs[i]),
	})
}

// warn adds a warning, unless the record already has it.
func (r *harvestedRecord) warn(warning string) {
	if !slices.Contains(r.Warnings, warning) {
		r.Warnings = append(r.Warnings, warning)
	}
}

// isUsableURL reports whether text is an http or https URL that has no user name and is not too long.
func isUsableURL(text string) bool {
	parsed := document.ParseWebURL(strings.TrimSpace(text))
	return parsed != nil && parsed.User == nil && len(text) <= maxTextBytes
}

// parseLeniently reads a record that is not well-formed XML. It also knows the entities of HTML.
func parseLeniently(text []byte) recordXML {
	repaired := strings.ToValidUTF8(string(text), "\uFFFD")
	repaired = strings.Map(controlToSpace, repaired)

	decoder := xml.NewDecoder(strings.NewReader(repaired))
	decoder.Strict = false
	decoder.Entity = xml.HTMLEntity
	var parsed recordXML
	_ = decoder.Decode(&parsed) // If the decoder gives up, we keep what it has read until then.
	return parsed
}

// controlToSpace replaces a control character that XML forbids with a space.
func controlToSpace(char rune) rune {
	if char < ' ' && char != '\t' && char != '\n' && char != '\r' {
		return ' '
	}
	return char
}

// cleanText trims a text, replaces each run of white space in it with one space, and cuts it to maxTextBytes.
func cleanText(text string) string {
	return fault.Truncate(strings.Join(strings.Fields(text), " "), maxTextBytes)
}

// cleanTerm is like cleanText, but cuts to maxTermBytes.
func cleanTerm(text string) string {
	return fault.Truncate(cleanText(text), maxTermBytes)
}

func limitLength[T any](list []T) []T {
	return list[:min(len(list), maxListLength)]
}
