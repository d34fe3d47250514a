package planner

import "github.com/execplan/execplan/internal/model/document"

// checkNotebook refuses what this planner cannot do for a notebook, whatever its image.
func (p Planner) checkNotebook(n document.Notebook) (reasons []document.Reason) {
	settings := p.Catalogue.Notebooks
	if n.Source == "" {
		return []document.Reason{document.Incomplete.At("executable.spec.notebook", "is missing; give the notebook's URL")}
	}
	if n.Mode == document.Interactive && settings.Closed != "" {
		reasons = append(reasons, document.Unsupported.At("executable.spec.mode", "this planner cannot open a notebook in your browser, because %s; with \"mode: batch\" it runs all the cells", settings.Closed))
	}
	return reasons
}

func (p Planner) inBatch(d draft) draft {
	if d.Notebook().Mode != document.Interactive || p.Catalogue.Notebooks.Closed == "" {
		return d
	}
	spec := *d.Executable.Spec
	spec.Mode, d.Executable.Spec = document.Batch, &spec
	return d.noting("in batch mode")
}
