package language

import (
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// Operation is one thing that a tool can do, as a job.
type Operation struct {
	// Inputs are the variables that Job may use. One with a Value may be left out.
	Inputs []Variable
	Job    *Template
	// Result names the file that is its answer, if it saves several.
	Result string
}

// ReadOperation reads one from a tool's description. With no name it is the only one.
func ReadOperation(data []byte, name string) (Operation, error) {
	doc, err := yamldoc.Parse(data)
	if err != nil {
		return Operation{}, err
	}
	operations := doc.Root().Fields().Get("operations").Pairs(MaxActivities)
	var names []string
	for _, pair := range operations {
		names = append(names, pair.Key)
	}
	i := slices.IndexFunc(names, func(other string) bool { return other == name || name == "" && len(names) == 1 })
	if i < 0 {
		return Operation{}, fault.New(fault.Invalid, "it has no operation %s; %s", fault.Quote(name), yamldoc.Suggest(name, names))
	}

	c, f := &checker{Workflow: &Workflow{}}, operations[i].Value.Fields()
	for _, pair := range f.Get("input").Pairs(MaxVariables) {
		c.yamlVariable(pair.Key, pair.Value)
		if _, isType := script.ParseType(templateOf(pair.Value).text); isType {
			c.Variables[len(c.Variables)-1].Value = nil
		}
	}
	job := f.Get("job")
	if !job.Present() {
		return Operation{}, fault.New(fault.Invalid, "its operation %s has no job", fault.Quote(names[i]))
	}
	o := Operation{c.Variables, jobTemplate(job), f.Get("result").Text()}
	c.commandLines(o.Job)
	c.template(o.Job)
	if err := c.absorb(doc.StrictErr()); err != nil {
		return o, err
	}
	return o, c.err()
}
