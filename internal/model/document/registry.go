package document

import (
	"regexp"
	"strings"
)

// Record is what a registry knows of a resource.
type Record struct {
	Identifier   string       `json:"identifier"`
	Type         string       `json:"type"`
	Title        string       `json:"title"`
	Publisher    string       `json:"publisher,omitempty"`
	Subjects     []string     `json:"subjects,omitempty"`
	Description  string       `json:"description,omitempty"`
	Capabilities []Capability `json:"capabilities,omitempty"`
	// Source is the registry that it was harvested from, if it is not the planner's own.
	Source   string   `json:"source,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

// Capability is a standard that a resource implements, and where.
type Capability struct {
	Standard string `json:"standard"`
	URL      string `json:"url"`
}

// RecordList is one page of a search. It may be short, or empty, and still have a Next.
type RecordList struct {
	Records []Record `json:"records"`
	Next    string   `json:"next,omitempty"`
}

// PlannerStandard names the Execution Planner as a capability. The draft gives
// no identifier yet, so this follows the pattern of the other standards.
const PlannerStandard = "ivo://ivoa.net/std/ExecutionPlanner"

// IsIdentifier reports whether text is that of a resource in a registry.
func IsIdentifier(text string) bool { return strings.HasPrefix(strings.ToLower(text), "ivo://") }

// URLOf returns where a resource implements a standard, of any version, or nothing. With no standard it is the first that is its own.
func (r Record) URLOf(standard string) string {
	unversioned := func(id string) string { return version.ReplaceAllString(strings.ToLower(id), "") }
	for _, c := range r.Capabilities {
		if unversioned(c.Standard) == unversioned(standard) || standard == "" && !strings.Contains(c.Standard, "/VOSI#") {
			return strings.TrimRight(c.URL, "/?")
		}
	}
	return ""
}

var version = regexp.MustCompile(`(/v|-)\d+\.\d+`)
