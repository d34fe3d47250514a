package language

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/ivoa/votable"
)

// checker completes a workflow that a reader has laid out, and gathers its mistakes.
type checker struct {
	*Workflow
	issues []fault.Issue
	// locals are the variables of the loops around the activity in hand.
	locals []string
}

func (c *checker) fail(line int, format string, args ...any) {
	c.issues = append(c.issues, fault.Issue{Line: line, Text: fmt.Sprintf(format, args...)})
}

// typeOf returns that of a declared variable, or nothing.
func (w *Workflow) typeOf(name string) script.Type {
	v, _ := w.Variable(name)
	return v.Type
}

// Variable returns a declared one.
func (w *Workflow) Variable(name string) (_ Variable, ok bool) {
	if i := slices.IndexFunc(w.Variables, func(v Variable) bool { return v.Name == name }); i >= 0 {
		return w.Variables[i], true
	}
	return Variable{}, false
}

// Names returns those of the declared variables.
func (w *Workflow) Names() (all []string) {
	for _, v := range w.Variables {
		all = append(all, v.Name)
	}
	return all
}

func (c *checker) checkName(name string, line int) {
	switch {
	case script.Reserved(name) || name == Count || name == Test || len(name) > 100:
		c.fail(line, "%s cannot be the name of a variable; use letters, digits and _", fault.Quote(name))
	case c.typeOf(name) != "":
		c.fail(line, "another variable is also named %s", fault.Quote(name))
	}
}

func (c *checker) declare(name, kind string, line int, value func(script.Type) (any, error)) {
	if len(c.Variables) == MaxVariables {
		c.fail(line, "the limit is %d variables", MaxVariables)
		return
	}
	c.checkName(name, line)
	t, known := script.ParseType(kind)
	v, err := value(t)
	switch {
	case !known:
		c.fail(line, "%s needs one of the types %v, with or without [], and has %s", fault.Quote(name), script.Types, fault.Quote(kind))
		t = script.List
	case err != nil:
		c.fail(line, "the value of %s: %v", fault.Quote(name), err)
	case v == nil:
		v = t.Zero()
	}
	c.Variables = append(c.Variables, Variable{name, t, v, line})
}

func (c *checker) workflow() {
	c.Name, c.Author, c.Description = fault.Clip(c.Name, 200), fault.Clip(c.Author, 200), fault.Clip(strings.TrimSpace(c.Description), 2000)
	if folder, err := vos.ParseShort(c.Folder); strings.HasPrefix(c.Folder, vos.Scheme) {
		c.issues = append(c.issues, fault.Issue{Path: "folder", Text: "is in this planner's VOSpace; give its path, and no URI"})
	} else if err == nil && len(folder) == 0 {
		c.issues = append(c.issues, fault.Issue{Path: "folder", Text: "is the root, which is nobody's; name a folder in your own area"})
	} else if err != nil {
		c.issues = append(c.issues, fault.Issue{Path: "folder", Text: err.Error()})
	}
	c.activity(c.Root)
}

func (c *checker) activity(a *Activity) {
	if a.ID, c.Activities = len(c.Activities), append(c.Activities, a); a.ID == MaxActivities {
		c.fail(a.Line, "the limit is %d activities", MaxActivities)
	}
	if a.ID >= MaxActivities {
		return
	}
	outer := c.locals
	defer func() { c.locals = outer }()
	switch a.Name = fault.Clip(a.Name, 100); a.Kind {
	case For, Parfor:
		c.loop(a)
	case While:
		c.locals = append(slices.Clip(outer), Count)
		c.code(a.Code)
	case Invoke:
		c.invoke(a)
	case Command:
		c.command(a)
	case Set:
		c.set(a)
	case Script, Switch:
		c.code(a.Code)
	}
	if len(a.Children) == 0 && slices.Contains([]Kind{Sequence, Flow, Switch}, a.Kind) && !c.failedAt(a.Line) {
		c.fail(a.Line, "there are no steps here")
	}
	for i, child := range a.Children {
		if a.Kind == Switch && a.Code != nil {
			c.locals = append(slices.Clip(outer), Test)
		}
		if c.code(child.When); a.Kind == Switch || a.Kind == If {
			if c.locals = outer; child.When == nil && i < len(a.Children)-1 {
				c.fail(child.Line, "only one branch can have no condition")
			}
		}
		c.activity(child)
	}
	if a.Kind == Parfor && a.ID+1 < MaxActivities {
		c.shared(a.Children[0], map[string]bool{}, map[string]bool{})
	}
}

// failedAt reports whether there is a mistake from a line on, of which another may be only the echo.
func (c *checker) failedAt(line int) bool {
	return slices.ContainsFunc(c.issues, func(issue fault.Issue) bool { return issue.Line >= line })
}

// code compiles some in its place. It may be nil.
func (c *checker) code(code *script.Code) {
	if code == nil {
		return
	}
	var issues []fault.Issue
	*code, issues = script.Compile(code.Text, code.Line, code.Expression, append(c.Names(), c.locals...))
	c.issues = append(c.issues, issues...)
	for _, name := range code.Binds {
		if c.typeOf(name) == "" {
			c.fail(code.Line, "%s is the loop's own, and cannot be set", name)
		}
	}
}

func (c *checker) template(t *Template) {
	if t.parts == nil && strings.Contains(t.text, marker) && !t.split() {
		c.fail(t.Line, "a %s has no end; for those two characters themselves, write $%[1]s", marker)
	}
	for _, p := range t.parts {
		c.code(p.code)
	}
	for _, item := range t.items {
		c.template(item)
	}
}

func (c *checker) loop(a *Activity) {
	if a.Range != nil {
		a.Range[0].Text, a.Range[2].Text = cmp.Or(a.Range[0].Text, "0"), cmp.Or(a.Range[2].Text, "1")
		if a.Range[1].Text == "" {
			c.fail(a.Line, "a loop needs items, or a max")
			a.Range = nil
		}
	}
	for _, code := range append(a.Range, a.Code) {
		c.code(code)
	}
	if items := a.Settings["items"]; items != nil {
		c.template(items)
	} else if a.Code != nil {
		if name, ok := a.Code.Variable(); ok && c.typeOf(name) != script.VOTable {
			if _, collection := c.typeOf(name).Element(); !collection {
				c.fail(a.Line, "%s is of the type %s, and has no items", name, c.typeOf(name))
			}
		}
	}
	if a.Parallel = cmp.Or(a.Parallel, defaultParallel); a.Parallel > MaxParallel {
		c.fail(a.Line, "parallel is above the limit of %d", MaxParallel)
	}
	if c.locals = append(slices.Clip(c.locals), Count); a.As != "" {
		c.checkName(a.As, a.Line)
		c.locals = append(c.locals, a.As)
	}
}

// target checks one that gets a value of a type, if that is known. It may be nil.
func (c *checker) target(t *Target, gets script.Type) {
	if t == nil {
		return
	}
	c.code(t.Index)
	t.Type = c.typeOf(t.Name)
	switch element, collection := t.Type.Element(); {
	case t.Type == "":
		c.fail(t.Line, "%s is not a declared variable; %s", fault.Quote(t.Name), yamldoc.Suggest(t.Name, c.Names()))
	case t.Index != nil && !collection:
		c.fail(t.Line, "%s is of the type %s, and has no items", t.Name, t.Type)
	case t.Index != nil:
		t.Type = element
	}
	if gets != "" && t.Type != "" && t.Type != gets {
		c.fail(t.Line, "the output is a %s, and %s takes a %s", gets, t.Name, t.Type)
	}
}

func (c *checker) set(a *Activity) {
	value := a.Settings["value"]
	c.template(value)
	if c.target(a.Output, ""); value.codes() == nil {
		if _, err := value.constant(a.Output.Type); err != nil {
			c.fail(a.Line, "%s: %v; an expression is written %sx + 1}", a.Output.Name, err, marker)
		}
	}
}

func (c *checker) command(a *Activity) {
	names := slices.Sorted(maps.Keys(builtins))
	i := slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, a.Command) })
	if i < 0 {
		c.fail(a.Line, "%s is not a built-in command; %s", fault.Quote(a.Command), yamldoc.Suggest(a.Command, names))
		return
	}
	a.Command = names[i]
	b := builtins[a.Command]
	for i, input := range a.Inputs {
		name := strings.ToLower(input.Name)
		if input.Positional && i < len(b.inputs) {
			name = b.inputs[i]
		}
		if c.template(input.Value); !slices.Contains(b.inputs, name) || a.Settings[name] != nil || input.Value.shape > scalar {
			c.fail(input.Value.Line, "%s takes one value each for %s", a.Command, strings.Join(b.inputs, ", "))
		}
		a.Settings[name] = input.Value
	}
	a.Inputs = nil
	for _, name := range b.inputs[:b.required] {
		if a.Settings[name] == nil {
			c.fail(a.Line, "%s needs a %s", a.Command, name)
			return
		}
	}
	if c.target(a.Output, b.output); a.Command == StoreVOTable {
		c.store(a)
	} else if a.Output == nil {
		c.fail(a.Line, "%s needs an output, which is the variable that gets its result", a.Command)
	}
}

func (c *checker) store(a *Activity) {
	if name, ok := a.Settings["table"].Constant(); ok { // text is never a table, so it means the variable
		a.Settings["table"] = codeTemplate(name, a.Settings["table"].Line)
		c.template(a.Settings["table"])
	}
	if code := a.Settings["table"].whole(); code != nil {
		if name, ok := code.Variable(); ok && !slices.Contains([]script.Type{"", script.VOTable}, c.typeOf(name)) {
			c.fail(code.Line, "%s stores a VOTable, and %s is a %s", StoreVOTable, name, c.typeOf(name))
		}
	}
	if form, ok := a.Settings["format"].Constant(); ok && !slices.Contains(votable.Forms, strings.ToUpper(form)) {
		c.fail(a.Settings["format"].Line, "the format %s is not one of %s", fault.Quote(form), strings.Join(votable.Forms, ", "))
	}
}

// shared refuses a parfor whose branches each work a variable out from its earlier value. They
// start from the same one, so all but one's work would be lost. It walks the body in order.
func (c *checker) shared(a *Activity, read, own map[string]bool) {
	var set []string
	for _, code := range a.Codes() {
		set = append(set, code.Binds...)
		for _, name := range code.Reads {
			read[name] = read[name] || !own[name]
		}
	}
	if a.Output != nil && a.Output.Index == nil {
		set = append(set, a.Output.Name)
	}
	for _, name := range set {
		if _, collection := c.typeOf(name).Element(); read[name] && !collection {
			c.fail(a.Line, "%s", Clash(name))
		}
		own[name] = true
	}
	for _, child := range a.Children {
		c.shared(child, read, own)
	}
}

// Clash says what is wrong when branches change the same thing.
func Clash(what string) string {
	return "branches that run at the same time each change " + what + ", and do not see each other; have each append to a list, and combine that afterwards"
}
