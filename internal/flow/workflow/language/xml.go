package language

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/xmldoc"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// element is one that is being read. Names count in any letter case, and whatever nobody asks for is a mistake.
type element struct {
	*xmldoc.Element
	*checker
	asked   []string
	hasText bool
}

// read calls use with an element, and then tells of what use has left unread.
func (c *checker) read(source *xmldoc.Element, use func(*element)) {
	e := &element{Element: source, checker: c}
	use(e)
	for _, a := range e.Attributes {
		if name := strings.ToLower(a.Name.Local); !slices.Contains(e.asked, name) && a.Name.Space != "xmlns" && name != "xmlns" && !strings.HasSuffix(name, "schemalocation") {
			c.fail(e.Line, "<%s> has no attribute %s; %s", e.tag(), fault.Quote(a.Name.Local), yamldoc.Suggest(name, e.asked))
		}
	}
	for _, child := range e.Children {
		if name := strings.ToLower(child.Name); !slices.Contains(e.asked, name) {
			c.fail(child.Line, "<%s> cannot hold <%s>; %s", e.tag(), fault.Clip(child.Name, 80), yamldoc.Suggest(name, e.asked))
		}
	}
	if text := strings.TrimSpace(e.Text); text != "" && !e.hasText {
		c.fail(e.Line, "<%s> cannot hold the text %s", e.tag(), fault.Quote(text))
	}
}

func (e *element) tag() string { return fault.Clip(strings.ToLower(e.Name), 80) }

func (e *element) find(name string) (value string, given bool) {
	e.asked = append(e.asked, name)
	for _, a := range e.Attributes {
		if strings.EqualFold(a.Name.Local, name) && a.Name.Space != "xmlns" {
			return a.Value, true
		}
	}
	return "", false
}

func (e *element) attribute(name string) string {
	value, _ := e.find(name)
	return strings.TrimSpace(value)
}

func (e *element) expression(name string) *script.Code { return expression(e.attribute(name), e.Line) }

func (e *element) text() string {
	e.hasText = true
	return strings.TrimSpace(e.Text)
}

// each reads the children that have one of some names, in their order.
func (e *element) each(use func(*element), names ...string) {
	e.asked = append(e.asked, names...)
	for _, child := range e.Children {
		if slices.Contains(names, strings.ToLower(child.Name)) {
			e.read(child, use)
		}
	}
}

// about reads a remark on the workflow, from an attribute or an element.
func (e *element) about(name string) string {
	text := e.attribute(name)
	e.each(func(e *element) { text = e.text() }, name)
	return text
}

func readXML(c *checker, data []byte) error {
	top, err := xmldoc.Parse(data)
	if err != nil {
		return err
	} else if !strings.EqualFold(top.Name, "workflow") {
		return fault.At(fault.Invalid, fault.Issue{Line: top.Line, Text: "the top element must be <workflow>, and is " + fault.Quote(top.Name)})
	}
	c.read(top, func(e *element) {
		c.Name, c.Author, c.Description, c.Folder = e.about("name"), e.about("author"), e.about("description"), e.about("folder")
		for _, name := range []string{"identifier", "create_date", "update_date", "status"} { // which the engine fills in
			e.about(name)
		}
		e.each(func(e *element) { e.each((*element).variable, "variable") }, "variables")
		c.Root = group(e.Line, e.activities())
	})
	return nil
}

// variable reads one. A collection has a value for each item, or one value in YAML's brackets.
func (e *element) variable() {
	values := &Template{shape: list}
	e.each(func(e *element) {
		values.keys, values.items = append(values.keys, e.attribute("key")), append(values.items, textTemplate(e.text(), e.Line))
	}, "value")
	e.declare(e.attribute("name"), e.attribute("type"), e.Line, func(t script.Type) (any, error) {
		switch _, collection := t.Element(); {
		case len(values.items) == 0:
			return nil, nil
		case len(values.items) == 1 && (!collection || strings.IndexAny(values.items[0].text, "[{") == 0):
			return ParseValue(t, values.items[0].text)
		case t == script.Dict && !slices.Contains(values.keys, ""):
			values.shape = mapping
		}
		return values.constant(t)
	})
}

func (e *element) activities() (all []*Activity) {
	names := []string{"activity"}
	for _, kind := range kinds {
		names = append(names, string(kind))
	}
	e.each(func(e *element) { all = append(all, e.activity()) }, names...)
	return all
}

func (e *element) activity() *Activity {
	a := &Activity{Kind: Kind(e.tag()), Name: e.attribute("activity_name"), Line: e.Line, Settings: map[string]*Template{}}
	e.about("activity_status")
	body := func(when *script.Code, e *element) {
		a.Children = append(a.Children, branch(when, e.Line, e.activities()))
	}
	otherwise := func(e *element) { body(nil, e) }
	switch a.Kind {
	case Sequence, Flow:
		a.Children = e.activities()
	case For, Parfor:
		e.loop(a)
		body(nil, e)
	case While:
		a.Code = e.expression("condition")
		body(nil, e)
	case If:
		condition := e.expression("condition")
		if e.each(func(e *element) { body(condition, e) }, "then"); len(a.Children) != 1 {
			e.fail(e.Line, "<if> needs one <then>")
		}
		e.each(otherwise, "else")
	case Switch:
		if test := e.expression("test"); test.Text != "" {
			a.Code = test
		}
		e.each(func(e *element) { body(e.caseOf(a), e) }, "case")
		e.each(otherwise, "otherwise")
	case Set:
		e.set(a)
	case Script:
		e.script(a)
	case Invoke:
		e.invoke(a)
	case Command:
		e.command(a)
	default: // the abstract element, around the activity that its type names
		e.attribute("type")
		return group(e.Line, e.activities())
	}
	return a
}

func (e *element) loop(a *Activity) {
	if a.As = e.attribute("as"); a.Kind == Parfor && e.attribute("parallel") != "" {
		if a.Parallel, _ = strconv.Atoi(e.attribute("parallel")); a.Parallel < 1 {
			e.fail(e.Line, "parallel must be a whole number of at least 1")
		}
	}
	a.Code, a.Range = e.expression("items"), []*script.Code{e.expression("init"), e.expression("max"), e.expression("step")}
	switch {
	case a.Code.Text == "":
		a.Code = nil
	case a.Range[0].Text+a.Range[1].Text+a.Range[2].Text == "":
		a.Range = nil
	default:
		e.fail(e.Line, "give items, or else init, max and step")
	}
}

var word = regexp.MustCompile(`^[A-Za-z][\w.-]*$`)

// caseOf takes a word that is no variable for the text that the test is to be.
func (e *element) caseOf(a *Activity) *script.Code {
	condition := e.expression("condition")
	if a.Code != nil && word.MatchString(condition.Text) && e.typeOf(condition.Text) == "" {
		return equalsText(condition.Text, e.Line)
	}
	return condition
}

var quoted = regexp.MustCompile(`^("[^"]*"|'[^']*')$`)

func (e *element) set(a *Activity) {
	a.Output = targetOf(e.attribute("name"), e.Line)
	literal, isLiteral := e.find("literal")
	ref, property := e.attribute("ref"), e.attribute("property")
	value := ref
	switch kind := e.typeOf(a.Output.Name); {
	case isLiteral == (ref != ""), isLiteral && property != "":
		e.fail(e.Line, "<set> needs a literal, or else a ref with or without a property")
		value = "None"
	case isLiteral && (kind.IsText() && !quoted.MatchString(literal) && !strings.HasPrefix(literal, "[") || kind == script.Boolean && word.MatchString(literal) && e.typeOf(literal) == ""):
		a.Settings["value"] = textTemplate(literal, e.Line)
		return
	case isLiteral:
		value = literal
	case property == "":
	case e.typeOf(ref) == script.VOTable, e.typeOf(ref) == script.DataHandler:
		value += "." + property
	case e.typeOf(property) == script.String:
		value += "[" + property + "]"
	default:
		value += "[" + strconv.Quote(property) + "]"
	}
	a.Settings["value"] = codeTemplate(value, e.Line)
}

// script finds the code wherever the paper shows it: in the element itself, or in an input or a code within that.
func (e *element) script(a *Activity) {
	var take func(*element)
	take = func(e *element) {
		if e.text() != "" && a.Code != nil {
			e.fail(e.Line, "a script has one piece of code")
		} else if e.text() != "" {
			a.Code = &script.Code{Text: e.Text, Line: e.TextLine}
		}
		e.each(take, "input", "code", "value")
	}
	if take(e); a.Code == nil {
		a.Code = &script.Code{Line: e.Line}
	}
}

func (e *element) passes(a *Activity) {
	add := func(e *element) {
		name, text := e.attribute("name"), e.text()
		input := Input{Name: name, Positional: name == "", Value: textTemplate(text, e.Line)}
		if e.tag() == "varref" {
			input.Name, input.Value = cmp.Or(name, targetOf(text, 0).Name), codeTemplate(text, e.Line)
		}
		a.Inputs = append(a.Inputs, input)
	}
	e.each(func(e *element) {
		if e.each(add, "varref", "value"); len(e.Children) == 0 && e.text() != "" {
			add(e)
		}
	}, "input")
	e.each(func(e *element) {
		e.each(func(e *element) {
			if a.Output != nil {
				e.fail(e.Line, "an activity has one output")
			}
			a.Output = targetOf(e.text(), e.Line)
		}, "varref")
	}, "output")
}

func (e *element) invoke(a *Activity) {
	for _, name := range []string{"identifier", "url", "operation", "method", "result"} {
		if text := e.attribute(name); text != "" {
			a.Settings[name] = textTemplate(text, e.Line)
		}
	}
	if e.attribute("porttype")+e.attribute("namespace") != "" {
		e.Warnings = append(e.Warnings, fault.Issue{Line: e.Line, Text: "porttype and namespace are SOAP's, and have no effect"})
	}
	headers := &Template{Line: e.Line, shape: mapping}
	e.each(func(e *element) {
		headers.keys, headers.items = append(headers.keys, e.attribute("name")), append(headers.items, textTemplate(e.text(), e.Line))
		a.Settings["headers"] = headers
	}, "header")
	e.each(func(e *element) {
		e.hasText, a.Settings["job"] = true, &Template{}
		doc, err := yamldoc.Parse([]byte(strings.Repeat("\n", e.TextLine-1) + e.Text)) // so that its lines are the file's
		if err == nil {
			a.Settings["job"] = jobTemplate(doc.Root())
			err = doc.StrictErr()
		}
		if err = e.absorb(err); err != nil {
			e.fail(e.Line, "%v", err)
		}
	}, "job")
	e.passes(a)
}

func (e *element) command(a *Activity) {
	a.Command = e.attribute("name")
	switch kind := e.attribute("type"); {
	case strings.EqualFold(kind, "classMethod"):
		e.fail(e.Line, "classMethod calls Java, and there is none here; put the program in a container and invoke it as a job, or write a script")
		*a = Activity{Kind: Script, Line: a.Line, Code: &script.Code{}}
		e.Attributes, e.Children = nil, nil
		return
	case kind != "" && !strings.EqualFold(kind, "builtin"):
		e.fail(e.Line, "the type of a command must be builtin")
	}
	if e.passes(a); strings.EqualFold(a.Command, string(Invoke)) && len(a.Inputs) >= 2 {
		a.Settings["identifier"], a.Settings["operation"] = a.Inputs[0].Value, a.Inputs[1].Value
		a.Kind, a.Command, a.Inputs = Invoke, "", a.Inputs[2:]
	}
}
