package workflow

import (
	"maps"

	"github.com/execplan/execplan/internal/flow/workflow/language"
)

// scope holds the variables as one parallel branch sees them. Such a branch is a child of a flow, or an iteration of a parfor.
// The top scope holds them for the workflow as a whole.
type scope struct {
	values map[string]any
	// iterations has the index of the present iteration of each loop around the present activity, outermost first,
	// as in ".0.2". It is part of the keys of steps.
	iterations string
	// maxParallel is how many iterations a parfor in this scope may run at one time.
	maxParallel int

	// log records what a branch does with the variables. It is nil in the top scope.
	log *branchLog
	// onChange is called after the variables of the top scope have changed. It is nil in a branch.
	onChange func(values map[string]any)
}

func newTopScope(definition *language.Workflow, onChange func(values map[string]any)) *scope {
	values := map[string]any{}
	for _, variable := range definition.Variables {
		values[variable.Name] = variable.Value
	}
	return &scope{values: values, maxParallel: language.MaxParallel, onChange: onChange}
}

// newBranch returns the scope of a parallel branch. The branch sees the variables as they are now, and then only its own changes.
// concurrent is how many such branches run at one time. They share this scope's maxParallel equally.
func (s *scope) newBranch(concurrent int) *scope {
	return &scope{
		values:      maps.Clone(s.values),
		iterations:  s.iterations,
		maxParallel: max(s.maxParallel/concurrent, 1),
		log:         newBranchLog(),
	}
}

// noteReads notes that whatever follows in this scope may depend on the values of some variables.
func (s *scope) noteReads(names []string) {
	if s.log != nil {
		s.log.recordReads(names)
	}
}

// apply makes changes to the variables, in order.
//
// A list or a map must not be changed in place, because other scopes may share it. So the first change to an item
// makes a copy of the list or map. Later changes are made in that copy, which no other scope holds yet.
func (s *scope) apply(changes []change) {
	isCopy := map[string]bool{}
	for _, change := range changes {
		before := s.values[change.Name]
		if s.log != nil {
			s.log.recordChange(change, before)
		}

		s.values[change.Name] = change.applyTo(before, isCopy[change.Name])
		isCopy[change.Name] = !change.replacesValue()
	}

	if s.onChange != nil && len(changes) > 0 {
		s.onChange(s.values)
	}
}
