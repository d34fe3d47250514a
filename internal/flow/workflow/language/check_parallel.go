package language

// checkParallelBody refuses a parfor whose body computes a variable from the variable's earlier value, as "n += 1"
// does. Every iteration starts from the same value, so the work of all iterations but one would be lost.
//
// Collections are allowed, because package workflow merges the changes that the iterations make to their items.
func (c *checker) checkParallelBody(body *Activity) {
	check := parallelCheck{
		checker:         c,
		readFromOutside: map[string]bool{},
		assigned:        map[string]bool{},
	}
	check.visit(body)
}

// parallelCheck follows what the body of a parfor does with variables, in the order of its activities.
type parallelCheck struct {
	checker *checker
	// readFromOutside holds the variables that the body has read before assigning them.
	readFromOutside map[string]bool
	// assigned holds the variables that the body has assigned so far.
	assigned map[string]bool
}

func (p parallelCheck) visit(a *Activity) {
	var targets []string
	for _, code := range a.Codes() {
		targets = append(targets, code.Binds...)
		for _, name := range code.Reads {
			if !p.assigned[name] {
				p.readFromOutside[name] = true
			}
		}
	}
	if a.Output != nil && a.Output.Index == nil {
		targets = append(targets, a.Output.Name)
	}

	for _, name := range targets {
		_, isCollection := p.checker.typeOf(name).Element()
		if p.readFromOutside[name] && !isCollection {
			p.checker.fail(a.Line, "%s", ConflictMessage(name))
		}
		p.assigned[name] = true
	}

	for _, child := range a.Children {
		p.visit(child)
	}
}

// ConflictMessage returns the message for parallel branches that each change the same variable or item.
func ConflictMessage(what string) string {
	return "branches that run at the same time each change " + what +
		", and do not see each other; have each append to a list, and combine that afterwards"
}
