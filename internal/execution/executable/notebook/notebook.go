// Package notebook is the kind of executable that runs a Jupyter notebook, in a browser or in batch mode.
//
// A notebook runs as a container, so it needs nothing special from a runner. Its request gains an image, a folder
// whose content is saved, and hidden storage that brings in the notebook's own files. Planning then checks that those
// files can be reached, and the agent fetches them, as for any other input. The container's command is launch.py.
package notebook

import (
	"fmt"
	"strings"

	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/executable"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// Workspace is the folder in which the notebook runs. What it holds at the end is the job's results.
const Workspace = "/notebook"

// Kind implements executable.Kind for notebooks.
type Kind struct{}

// Type returns the Execution Planner draft's type for a Jupyter notebook.
func (Kind) Type() document.Type { return document.JupyterNotebook }

// Recognizes reports whether the spec names a notebook.
func (Kind) Recognizes(spec *yamldoc.Fields) bool { return spec.Has("notebook") }

// CheckResources refuses a read-only volume at the Workspace, because the notebook could not be saved there.
func (Kind) CheckResources(resources document.Resources) error {
	for _, compute := range resources.Compute {
		for _, volume := range compute.Volumes {
			if volume.Path == Workspace && volume.Mode != document.ReadWrite {
				return fmt.Errorf("the notebook is saved in %s, so the volume there needs mode rw", Workspace)
			}
		}
	}
	return nil
}

// Check refuses a spec that names no notebook, and an interactive notebook that no browser could reach.
func (Kind) Check(spec document.ExecutableSpec, settings *catalogue.Catalogue) []document.Reason {
	if spec.Source == "" {
		return []document.Reason{document.Incomplete.ReasonAt("executable.spec.notebook", "is missing; give the notebook's URL")}
	}
	if isUnreachable(spec, settings) {
		return []document.Reason{document.Unsupported.ReasonAt("executable.spec.mode",
			`this planner cannot open a notebook in your browser, because %s; with "mode: batch" it runs all the cells`,
			settings.Notebooks.WhyUnreachable)}
	}
	return nil
}

// Alternative suggests batch mode for an interactive notebook that no browser could reach.
func (Kind) Alternative(spec document.ExecutableSpec, settings *catalogue.Catalogue) (document.ExecutableSpec, string) {
	if !isUnreachable(spec, settings) {
		return spec, ""
	}
	spec.Mode = document.Batch
	return spec, "in batch mode"
}

func isUnreachable(spec document.ExecutableSpec, settings *catalogue.Catalogue) bool {
	return spec.Mode == document.Interactive && settings.Notebooks.WhyUnreachable != ""
}

// Matches compares every field of the two specs, but allows for links that the other planner has rewritten.
func (Kind) Matches(requested, offered document.ExecutableSpec) bool {
	if mayBeRewritten(requested.Source, offered.Source) {
		offered.Source = requested.Source
	}
	if mayBeRewritten(requested.Requirements, offered.Requirements) {
		offered.Requirements = requested.Requirements
	}
	return executable.SameSpec(requested, offered)
}

// mayBeRewritten reports whether two links may mean the same file although they differ.
// A planner replaces an ivo:// or vos:// link by the web URL that the link stands for, and a web URL in the planner's own VOSpace
// by a vos:// link. Such a link cannot be compared with a web URL.
func mayBeRewritten(requested, offered string) bool {
	if requested == "" || offered == "" {
		return false
	}
	return isIVOOrVOSLink(requested) || isIVOOrVOSLink(offered)
}

func isIVOOrVOSLink(link string) bool {
	return document.IsRegistryIdentifier(link) || strings.HasPrefix(strings.ToLower(link), vos.Scheme)
}
