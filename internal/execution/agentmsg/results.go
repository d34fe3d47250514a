package agentmsg

import "github.com/execplan/execplan/internal/model/document"

// Saved is what an agent stored of a job's outputs. The whole list is in Pages, outside the record.
type Saved struct {
	Files int               `json:"files"`
	First []document.Result `json:"first,omitempty"`
}

// Limits of a job's results.
const (
	// PageLength is how many entries a Page has, unless it is the last. With the longest names it still fits an agent's call.
	PageLength = 100
	// firstBytes bounds the results that the record itself holds.
	firstBytes = 16 << 10
)

// Page is a part of one of an agent's lists: that of the job's results, or of what it is about to make in one storage resource.
type Page struct {
	Number  int               `json:"number"`
	Results []document.Result `json:"results,omitempty"`
	Storage int               `json:"storage,omitempty"`
	Made    []Made            `json:"made,omitempty"`
}

// Summary returns what the record keeps of a list of results.
func Summary(results []document.Result) Saved {
	n := 0
	for size := 0; n < min(len(results), PageLength); n++ {
		if size += len(results[n].ID) + len(results[n].Href); size > firstBytes {
			break
		}
	}
	return Saved{len(results), results[:n]}
}

// Made is a file or a folder that an agent is about to make in managed storage. Nothing else there is ever deleted.
type Made struct {
	Name   string `json:"name"`
	Size   int64  `json:"size,omitempty"`
	Folder bool   `json:"folder,omitempty"`
	// Tag is the version that the location showed once the file was saved, if it showed one.
	Tag string `json:"tag,omitempty"`
}
