package language

import (
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
)

// Operation is one operation of a tool. A tool is a YAML document that describes named jobs, which workflows can invoke
// as if they were the operations of a service.
type Operation struct {
	// Inputs are the variables that Job may use. A caller may leave out an input that has a Value.
	Inputs []Variable
	Job    *Template
	// Result names the file that is the operation's answer, for a job that saves several files.
	Result string
}

// ReadOperation reads and checks the named operation of a tool. The name may be empty if the tool has only one operation.
func ReadOperation(data []byte, name string) (Operation, error) {
	doc, err := yamldoc.Parse(data)
	if err != nil {
		return Operation{}, err
	}
	// A tool has no limit of its own on operations, so the limit on a workflow's activities is used.
	operations := doc.Root().Fields().Get("operations").Pairs(MaxActivities)
	chosen, err := findOperation(operations, name)
	if err != nil {
		return Operation{}, err
	}
	fields := chosen.Value.Fields()

	c := newChecker()
	for i, input := range fields.Get("input").Pairs(MaxVariables) {
		readYAMLVariable(c, input.Key, input.Value)
		// An input that has only a type is required, so it must not get the type's zero value.
		if isTypeName(input.Value) {
			c.workflow.Variables[i].Value = nil
		}
	}

	job := fields.Get("job")
	if !job.Present() {
		return Operation{}, fault.New(fault.Invalid, "its operation %s has no job", fault.Quote(chosen.Key))
	}
	operation := Operation{
		Inputs: c.workflow.Variables,
		Job:    jobTemplate(job),
		Result: fields.Get("result").Text(),
	}
	c.checkCommandLine(operation.Job)
	c.compileTemplate(operation.Job)

	if err := c.collectIssues(doc.StrictErr()); err != nil {
		return Operation{}, err
	}
	if err := c.err(); err != nil {
		return Operation{}, err
	}
	return operation, nil
}

func findOperation(operations []yamldoc.Pair, name string) (yamldoc.Pair, error) {
	if name == "" && len(operations) == 1 {
		return operations[0], nil
	}

	var names []string
	for _, operation := range operations {
		if operation.Key == name {
			return operation, nil
		}
		names = append(names, operation.Key)
	}
	return yamldoc.Pair{}, fault.New(fault.Invalid, "it has no operation %s; %s", fault.Quote(name), yamldoc.Suggest(name, names))
}
