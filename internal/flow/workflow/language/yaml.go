package language

import (
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// readYAML builds the checker's workflow from the YAML form. It returns an error only if reading cannot go on.
func readYAML(c *checker, data []byte) error {
	doc, err := yamldoc.Parse(data)
	if err != nil {
		return err
	}

	fields := doc.Root("workflow").Fields() // The user may wrap the document in the key "workflow".
	c.workflow.Name = fields.Get("name").Text()
	c.workflow.Author = fields.Get("author").Text()
	c.workflow.Description = fields.Get("description").Text()
	c.workflow.Folder = fields.Get("folder").Text()
	for _, pair := range fields.Get("variables").Pairs(MaxVariables) {
		readYAMLVariable(c, pair.Key, pair.Value)
	}

	steps := fields.Get("steps", "sequence") // These are two names for the same key.
	c.workflow.Root = &Activity{Kind: Sequence, Line: steps.Line(), Children: readYAMLSteps(steps)}
	return c.collectIssues(doc.StrictErr())
}

// readYAMLVariable declares a variable that is written in one of three ways: "n: int", "n: {type: int, value: 3}", or
// "n: 3", where the value implies the type.
func readYAMLVariable(c *checker, name string, declaration yamldoc.Value) {
	written := yamlTemplate(declaration)

	var typeName string
	var initial *Template
	switch {
	case isTypeName(declaration):
		typeName = written.text
	case slices.Contains(written.keys, "type"):
		fields := declaration.Fields()
		typeName = fields.Get("type").Text()
		initial = yamlTemplate(fields.Get("value"))
	default:
		value, _ := written.constantValue("") // Every value fits the empty type.
		typeName = string(script.TypeOf(value))
		initial = written
	}
	c.declare(name, typeName, declaration.Line(), initial.constantValue)
}

func isTypeName(value yamldoc.Value) bool {
	if !value.IsText() {
		return false
	}
	_, isType := script.ParseType(value.Text())
	return isType
}

func readYAMLSteps(list yamldoc.Value) []*Activity {
	var steps []*Activity
	for _, item := range list.List(MaxActivities) {
		if step := readYAMLStep(item); step != nil {
			steps = append(steps, step)
		}
	}
	return steps
}

// readYAMLStep reads a mapping in which one key names a kind of activity or a built-in command. It returns nil if there is no such key.
func readYAMLStep(step yamldoc.Value) *Activity {
	fields := step.Fields()
	keyword, found := findKeyword(step, fields)
	if !found {
		return nil
	}

	// argument is the keyword's own value, such as the condition in "while: n < 3".
	argument := fields.Get(strings.ToLower(keyword))
	a := &Activity{
		Kind:     Kind(keyword),
		Name:     fields.Get("name").Text(),
		Line:     lineOfKey(argument),
		Settings: map[string]*Template{},
	}

	switch a.Kind {
	case Sequence, Flow:
		a.Children = readYAMLSteps(argument)
	case For, Parfor:
		readYAMLLoop(a, argument, fields)
	case While:
		a.Code = yamlExpression(argument)
		addYAMLBody(a, nil, fields.Get("do"))
	case If:
		readYAMLIf(a, argument, fields)
	case Switch:
		readYAMLSwitch(a, argument, fields)
	case Set:
		return readYAMLSet(a.Name, a.Line, argument)
	case Script:
		a.Code = &script.Code{Text: argument.Text(), Line: argument.Line()}
	case Invoke:
		readYAMLInvoke(a, argument.Fields())
		a.Output = yamlTarget(fields.Get("output"))
	case Command:
		a.Command = argument.Text()
		readYAMLCommand(a, fields.Get("input"), fields)
	default: // The keyword is the name of a built-in command, and its value holds the inputs.
		a.Kind = Command
		a.Command = keyword
		readYAMLCommand(a, argument, fields)
	}
	return a
}

// findKeyword returns the key that says what a step does. If there is no such key, it records the mistake.
func findKeyword(step yamldoc.Value, fields *yamldoc.Fields) (keyword string, found bool) {
	keywords := append(builtinNames(), kindNames()...)
	for _, candidate := range keywords {
		if fields.Has(strings.ToLower(candidate)) {
			return candidate, true
		}
	}

	// Without this call, each key would also be reported as unknown.
	fields.MarkAllRead()
	// A step that is not a mapping has already been reported by Fields.
	if step.IsMapping() {
		firstKey := ""
		if keys := step.Keys(); len(keys) > 0 {
			firstKey = keys[0]
		}
		step.Fail("has no activity among its keys; %s", yamldoc.Suggest(firstKey, keywords))
	}
	return "", false
}

// lineOfKey returns the line of a value's key. Value.Line would give a later line if a scalar starts below its key.
func lineOfKey(value yamldoc.Value) int {
	return value.Issue("").Line // An issue about a value is placed on the line of the key.
}

func addYAMLBody(a *Activity, condition *script.Code, steps yamldoc.Value) {
	a.addBody(condition, steps.Line(), readYAMLSteps(steps))
}

// yamlExpression reads an expression, with or without ${ and } around it.
func yamlExpression(value yamldoc.Value) *script.Code {
	text, _ := unwrapExpression(value.Text())
	return newExpression(text, value.Line())
}

// readYAMLLoop reads a for or a parfor. The loop goes over a list, a mapping of init, max and step, or an expression.
func readYAMLLoop(a *Activity, over yamldoc.Value, fields *yamldoc.Fields) {
	a.As = fields.Get("as").Text()
	if a.Kind == Parfor {
		a.Parallel = fields.Get("parallel").Count()
	}

	switch {
	case over.IsList():
		a.Settings["items"] = yamlTemplate(over)
	case over.IsMapping():
		bounds := over.Fields()
		a.Range = []*script.Code{
			rangeInit: yamlExpression(bounds.Get("init")),
			rangeMax:  yamlExpression(bounds.Get("max")),
			rangeStep: yamlExpression(bounds.Get("step")),
		}
	default:
		a.Code = yamlExpression(over)
	}
	addYAMLBody(a, nil, fields.Get("do"))
}

func readYAMLIf(a *Activity, condition yamldoc.Value, fields *yamldoc.Fields) {
	addYAMLBody(a, yamlExpression(condition), fields.Get("then"))
	if fields.Has("else") {
		addYAMLBody(a, nil, fields.Get("else"))
	}
}

// readYAMLSwitch reads a switch. Its cases are a mapping from labels, which are values that the test may equal, to steps.
// Or they are a list of mappings, each with a condition under "when" and steps under "then".
func readYAMLSwitch(a *Activity, test yamldoc.Value, fields *yamldoc.Fields) {
	if test.Present() {
		a.Code = yamlExpression(test)
	}

	cases := fields.Get("cases")
	if cases.IsMapping() {
		for _, pair := range cases.Pairs(MaxActivities) {
			addYAMLBody(a, testEquals(pair.Key, pair.Value.Line()), pair.Value)
		}
	} else {
		for _, item := range cases.List(MaxActivities) {
			branch := item.Fields()
			addYAMLBody(a, yamlExpression(branch.Get("when")), branch.Get("then"))
		}
	}

	if fields.Has("otherwise") {
		addYAMLBody(a, nil, fields.Get("otherwise"))
	}
}

// readYAMLSet reads a mapping from variables to values. Each entry becomes a Set activity of its own.
func readYAMLSet(name string, line int, assignments yamldoc.Value) *Activity {
	var steps []*Activity
	for _, pair := range assignments.Pairs(MaxVariables) {
		steps = append(steps, &Activity{
			Kind:     Set,
			Name:     name,
			Line:     pair.Value.Line(),
			Output:   parseTarget(pair.Key, pair.Value.Line()),
			Settings: map[string]*Template{"value": yamlTemplate(pair.Value)},
		})
	}
	return asOneActivity(line, steps)
}

// yamlTarget reads an activity's output. It returns nil if the activity has no output.
func yamlTarget(value yamldoc.Value) *Target {
	if !value.Present() {
		return nil
	}
	text, _ := unwrapExpression(value.Text())
	return parseTarget(text, value.Line())
}

func readYAMLInvoke(a *Activity, fields *yamldoc.Fields) {
	for _, name := range []string{"identifier", "url", "operation", "method", "headers", "result"} {
		if value := fields.Get(name); value.Present() {
			a.Settings[name] = yamlTemplate(value)
		}
	}
	if job := fields.Get("job"); job.Present() {
		a.Settings["job"] = jobTemplate(job)
	}
	a.Inputs = readYAMLInputs(fields.Get("input"))
}

func readYAMLInputs(mapping yamldoc.Value) []Input {
	var inputs []Input
	for _, pair := range mapping.Pairs(MaxVariables) {
		inputs = append(inputs, Input{Name: pair.Key, Value: yamlTemplate(pair.Value)})
	}
	return inputs
}

// jobTemplate reads a job's request, and checks it as far as possible. Scalars with expressions in them can be checked
// only when the workflow runs.
func jobTemplate(value yamldoc.Value) *Template {
	value.DeferChecks(expressionStart)
	job := request.ReadEmbedded(value, value.Fields())
	if len(job.Authentication) > 0 {
		value.Fail("a workflow's jobs run as you; leave out authentication")
	}
	return yamlTemplate(value)
}

// readYAMLCommand reads the inputs and the output of a built-in command. A lone scalar is the command's first input.
func readYAMLCommand(a *Activity, inputs yamldoc.Value, fields *yamldoc.Fields) {
	a.Output = yamlTarget(fields.Get("output"))
	if inputs.IsText() {
		a.Inputs = []Input{{Positional: true, Value: yamlTemplate(inputs)}}
		return
	}
	a.Inputs = readYAMLInputs(inputs)
}
