package plannerapi

import (
	"strings"

	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Records know the planner's own VOSpace by having no endpoint, and a user's area by document.Home.
// Only a call knows the planner's URL, so it is here that those are put in and taken out.

// withOwnStorage takes our endpoint out of storage that has no credentials of its own. The job then reaches it as its owner.
func (c *call) withOwnStorage(all []document.Storage) {
	for i, s := range all {
		if s.Spec.Endpoint == c.base+document.SpaceRoot && s.Spec.Keys == (document.StorageKeys{}) && (s.Type == document.PersistentStorage || s.Type == document.VOSpaceStorage) {
			all[i].Spec.Endpoint = ""
		}
	}
}

// withOwnFiles does the same for a notebook that is given by the URL of its bytes, as an earlier job's result is.
func (c *call) withOwnFiles(spec *document.ExecutableSpec) {
	if spec == nil {
		return
	}
	for _, link := range []*string{&spec.Source, &spec.Requirements} {
		if rest, own := strings.CutPrefix(*link, c.base+document.SpaceRoot+"/files/"); own {
			rest, _, _ = strings.Cut(rest, "?")
			if uri, err := notebook.Resolve("", vos.Scheme+"/"+rest); err == nil {
				*link = uri
			}
		}
	}
}

// showStorage says how an owner reaches each of their own storage resources.
func (c *call) showStorage(all []document.Storage, owner string) {
	for i, s := range all {
		if s.Own() {
			all[i].Spec.Endpoint, all[i].Spec.Path = c.base+document.SpaceRoot, s.PathFor(identity.Area(owner))
		}
	}
}

// showResults makes their URLs absolute.
func (c *call) showResults(results []document.Result) []document.Result {
	shown := append([]document.Result{}, results...)
	for i, r := range shown {
		if strings.HasPrefix(r.Href, "/") {
			shown[i].Href = c.base + r.Href
		}
	}
	return shown
}

func deletions(j job.Job) (all []document.Deletion) {
	for _, d := range j.Deletions {
		all = append(all, d.Deletion)
	}
	return all
}
