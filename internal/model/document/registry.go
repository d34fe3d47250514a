package document

import (
	"regexp"
	"strings"
)

// Record is what an IVOA registry knows about a resource, such as a service or a data collection.
type Record struct {
	Identifier   string       `json:"identifier"`             // Identifier is the resource's ivo:// URI.
	Type         string       `json:"type"`                   // Type is the kind of resource, such as "vr:Service".
	Title        string       `json:"title"`                  // Title is the resource's name for people.
	Publisher    string       `json:"publisher,omitempty"`    // Publisher is who provides the resource.
	Subjects     []string     `json:"subjects,omitempty"`     // Subjects are keywords for its topics.
	Description  string       `json:"description,omitempty"`  // Description says what the resource is.
	Capabilities []Capability `json:"capabilities,omitempty"` // Capabilities list the standards that the resource implements.
	// Source is the registry that the record was copied ("harvested") from. It is empty for a record that this planner publishes.
	Source string `json:"source,omitempty"`
	// Warnings describe flaws in the record.
	Warnings []string `json:"warnings,omitempty"`
}

// Capability says that a resource implements a standard, and where.
type Capability struct {
	Standard string `json:"standard"` // Standard is the standard's ivo:// URI.
	URL      string `json:"url"`      // URL is where the resource serves that standard.
}

// RecordList is one page of the results of a search.
type RecordList struct {
	Records []Record `json:"records"`        // Records may have few entries or none, even if more pages follow.
	Next    string   `json:"next,omitempty"` // Next leads to the next page, if there is one.
}

// PlannerStandard identifies the Execution Planner standard in a Capability.
// The draft gives no identifier yet, so this follows the pattern of the other standards.
const PlannerStandard = "ivo://ivoa.net/std/ExecutionPlanner"

// IsRegistryIdentifier reports whether text is an ivo:// URI, which names a resource in a registry.
func IsRegistryIdentifier(text string) bool {
	return strings.HasPrefix(strings.ToLower(text), "ivo://")
}

// URLOf returns the URL at which the resource implements any version of a standard, or "" if it does not.
// The URL has no "/" or "?" at its end.
//
// If standard is empty, it returns the URL of the first capability that is not part of VOSI.
// VOSI is the IVOA's standard by which a service describes itself. Nearly every service has it, beside its real purpose.
func (r Record) URLOf(standard string) string {
	wanted := withoutVersion(standard)
	for _, capability := range r.Capabilities {
		isVOSI := strings.Contains(capability.Standard, "/VOSI#")
		if withoutVersion(capability.Standard) == wanted || (standard == "" && !isVOSI) {
			return strings.TrimRight(capability.URL, "/?")
		}
	}
	return ""
}

// standardVersion matches the version in a standard's URI, such as "/v2.0" or "-1.1".
var standardVersion = regexp.MustCompile(`(/v|-)\d+\.\d+`)

// withoutVersion returns a standard's URI in lower case, with no version.
func withoutVersion(standard string) string {
	return standardVersion.ReplaceAllString(strings.ToLower(standard), "")
}
