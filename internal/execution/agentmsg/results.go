package agentmsg

import "github.com/execplan/execplan/internal/model/document"

// Limits on the lists of a job's results.
const (
	// PageLength is how many entries each Page has, except the last.
	// Even with the longest names, a page fits one call of an agent.
	PageLength = 100
	// maxSummaryBytes limits the results that the job's record itself holds.
	maxSummaryBytes = 16 << 10
)

// Saved is a summary of the outputs that an agent stored.
// The agent sends the whole list page by page, and the pages are kept outside the job's record.
type Saved struct {
	// Files counts all the results.
	Files int `json:"files"`
	// First holds the first results of the list, as many as the job's record can keep.
	First []document.Result `json:"first,omitempty"`
}

// Summary returns the part of a list of results that the job's record keeps.
func Summary(results []document.Result) Saved {
	first := results[:min(len(results), PageLength)]
	size := 0
	for i, result := range first {
		size += len(result.ID) + len(result.Href)
		if size > maxSummaryBytes {
			first = first[:i]
			break
		}
	}
	return Saved{Files: len(results), First: first}
}

// Page is one part of a long list that an agent sends. The list has either results or created entries.
type Page struct {
	// Number is the position of the page in its list. It counts from 0.
	Number  int               `json:"number"`
	Results []document.Result `json:"results,omitempty"`
	// Storage says where the entries of Created are. It is an index into the request's storage resources.
	Storage int            `json:"storage,omitempty"`
	Created []CreatedEntry `json:"made,omitempty"`
}

// CreatedEntry is a file or a folder that an agent creates in managed storage.
// The agent sends each entry twice: before the upload, and afterwards with the real Size and the Tag.
// When the storage's lifetime ends, the planner deletes these entries and nothing else.
type CreatedEntry struct {
	Name   string `json:"name"`
	Size   int64  `json:"size,omitempty"`
	Folder bool   `json:"folder,omitempty"`
	// Tag is the version that the location gave the file when it was saved, such as an HTTP ETag. Some locations give none.
	Tag string `json:"tag,omitempty"`
}
