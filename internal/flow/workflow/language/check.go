package language

import (
	"cmp"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/ivoa/vos"
)

// A workflow's name, author and description, and an activity's name, are cut to these lengths.
const (
	maxNameBytes         = 200
	maxDescriptionBytes  = 2000
	maxActivityNameBytes = 100
)

// defaultParallel is how many iterations of a parfor run at one time, unless the workflow says otherwise.
const defaultParallel = 8

// checkWorkflow completes and checks the workflow that readXML or readYAML has built.
func (c *checker) checkWorkflow() {
	w := c.workflow
	w.Name = fault.Truncate(w.Name, maxNameBytes)
	w.Author = fault.Truncate(w.Author, maxNameBytes)
	w.Description = fault.Truncate(strings.TrimSpace(w.Description), maxDescriptionBytes)

	if problem := folderProblem(w.Folder); problem != "" {
		c.issues = append(c.issues, fault.Issue{Path: "folder", Text: problem})
	}
	c.checkActivity(w.Root)
}

// folderProblem says what is wrong with a workflow's folder, or returns "".
func folderProblem(folder string) string {
	if strings.HasPrefix(folder, vos.Scheme) {
		return "is in this planner's VOSpace; give its path, and no URI"
	}
	path, err := vos.ParseShort(folder)
	if err != nil {
		return err.Error()
	}
	if len(path) == 0 {
		return "is the root, which is nobody's; name a folder in your own area"
	}
	return ""
}

// checkActivity gives an activity the next ID, and checks it and everything inside it.
func (c *checker) checkActivity(a *Activity) {
	a.ID = len(c.workflow.Activities)
	c.workflow.Activities = append(c.workflow.Activities, a)
	if a.ID >= MaxActivities {
		if a.ID == MaxActivities { // Only the first activity past the limit is reported.
			c.fail(a.Line, "the limit is %d activities", MaxActivities)
		}
		return
	}
	a.Name = fault.Truncate(a.Name, maxActivityNameBytes)

	// A loop's variables are visible only inside it.
	outerLocals := c.locals
	defer func() { c.locals = outerLocals }()

	switch a.Kind {
	case For, Parfor:
		c.checkLoop(a)
	case While:
		c.addLocal(CountVariable)
		c.compile(a.Code)
	case Invoke:
		c.checkInvoke(a)
	case Command:
		c.checkCommand(a)
	case Set:
		c.checkSet(a)
	case Script, Switch:
		c.compile(a.Code)
	}
	c.checkChildren(a)
}

// addLocal makes a variable visible to the code that is checked next. It copies c.locals, so that a caller
// can save the old c.locals and restore it later.
func (c *checker) addLocal(name string) {
	c.locals = append(slices.Clone(c.locals), name)
}

func (c *checker) checkChildren(a *Activity) {
	needsSteps := a.Kind == Sequence || a.Kind == Flow || a.Kind == Switch
	// A step that could not be read is missing from Children. That mistake is already recorded, so no second one is added.
	if needsSteps && len(a.Children) == 0 && !c.hasIssueFrom(a.Line) {
		c.fail(a.Line, "there are no steps here")
	}

	for i, child := range a.Children {
		if a.Kind == If || a.Kind == Switch {
			isLast := i == len(a.Children)-1
			c.checkCondition(a, child, isLast)
		}
		c.checkActivity(child)
	}

	// A body past the limit on activities has not been compiled, so nothing is known of the body's variables.
	if a.Kind == Parfor && a.Children[0].ID < MaxActivities {
		c.checkParallelBody(a.Children[0])
	}
}

// checkCondition checks the condition of one branch of an if or a switch.
func (c *checker) checkCondition(parent, branch *Activity, isLast bool) {
	if branch.When == nil {
		if !isLast {
			c.fail(branch.Line, "only one branch can have no condition")
		}
		return
	}

	outerLocals := c.locals
	if parent.Kind == Switch && parent.Code != nil {
		c.addLocal(TestVariable)
	}
	c.compile(branch.When)
	c.locals = outerLocals
}

// checkLoop checks what a for or a parfor goes over, and makes the loop's variables visible to its body.
func (c *checker) checkLoop(a *Activity) {
	if a.Range != nil {
		c.checkRange(a)
	}
	if a.Code != nil {
		c.checkItems(a)
	}
	if items := a.Settings["items"]; items != nil {
		c.compileTemplate(items)
	}

	a.Parallel = cmp.Or(a.Parallel, defaultParallel)
	if a.Parallel > MaxParallel {
		c.fail(a.Line, "parallel is above the limit of %d", MaxParallel)
	}

	c.addLocal(CountVariable)
	if a.As != "" {
		c.checkNewName(a.As, a.Line)
		c.addLocal(a.As)
	}
}

func (c *checker) checkRange(a *Activity) {
	if a.Range[rangeMax].Text == "" {
		c.fail(a.Line, "a loop needs items, or a max")
		a.Range = nil
		return
	}
	a.Range[rangeInit].Text = cmp.Or(a.Range[rangeInit].Text, "0")
	a.Range[rangeStep].Text = cmp.Or(a.Range[rangeStep].Text, "1")
	for _, bound := range a.Range {
		c.compile(bound)
	}
}

// checkItems checks the expression that gives a loop's items. The type is known in advance only if the expression is a single variable.
func (c *checker) checkItems(a *Activity) {
	c.compile(a.Code)
	name, isVariable := a.Code.Variable()
	if !isVariable {
		return
	}

	valueType := c.typeOf(name)
	_, isCollection := valueType.Element()
	if !isCollection && valueType != script.VOTable {
		c.fail(a.Line, "%s is of the type %s, and has no items", name, valueType)
	}
}

// checkTarget checks a target, which may be nil, and fills in its Type. valueType is the type of the value that the
// target will receive, or the empty type if that is not known in advance.
func (c *checker) checkTarget(target *Target, valueType script.Type) {
	if target == nil {
		return
	}
	c.compile(target.Index)

	target.Type = c.typeOf(target.Name)
	if target.Type == "" {
		suggestion := yamldoc.Suggest(target.Name, c.workflow.VariableNames())
		c.fail(target.Line, "%s is not a declared variable; %s", fault.Quote(target.Name), suggestion)
		return
	}

	if target.Index != nil {
		element, isCollection := target.Type.Element()
		if isCollection {
			target.Type = element
		} else {
			c.fail(target.Line, "%s is of the type %s, and has no items", target.Name, target.Type)
		}
	}
	if valueType != "" && target.Type != "" && target.Type != valueType {
		c.fail(target.Line, "the output is a %s, and %s takes a %s", valueType, target.Name, target.Type)
	}
}

func (c *checker) checkSet(a *Activity) {
	value := a.Settings["value"]
	c.compileTemplate(value)
	c.checkTarget(a.Output, "") // The value's type is not known in advance.
	if len(value.expressions()) > 0 {
		return
	}

	// A constant of the wrong type is often an expression whose ${ and } were forgotten.
	if _, err := value.constantValue(a.Output.Type); err != nil {
		c.fail(a.Line, "%s: %v; an expression is written ${x + 1}", a.Output.Name, err)
	}
}
