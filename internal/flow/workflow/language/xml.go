package language

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/xmldoc"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

var (
	// bareWord matches one word that starts with a letter, such as galaxy or type-1.
	bareWord = regexp.MustCompile(`^[A-Za-z][\w.-]*$`)
	// quotedText matches a text that is all inside one pair of double or single quotes.
	quotedText = regexp.MustCompile(`^("[^"]*"|'[^']*')$`)
)

// readXML builds the checker's workflow from the XML form. It returns an error only if reading cannot go on.
func readXML(c *checker, data []byte) error {
	source, err := xmldoc.Parse(data)
	if err != nil {
		return err
	}
	if !strings.EqualFold(source.Name, "workflow") {
		return invalidAt(source.Line, "the top element must be <workflow>, and is "+fault.Quote(source.Name))
	}

	root := newElement(c, source)
	c.workflow.Name = root.attributeOrChild("name")
	c.workflow.Author = root.attributeOrChild("author")
	c.workflow.Description = root.attributeOrChild("description")
	c.workflow.Folder = root.attributeOrChild("folder")
	// JVO's own software adds these fields to a workflow. Reading them keeps them from being reported as unknown.
	for _, name := range []string{"identifier", "create_date", "update_date", "status"} {
		root.attributeOrChild(name)
	}

	for variables := range root.children("variables") {
		for variable := range variables.children("variable") {
			readXMLVariable(variable)
		}
	}
	c.workflow.Root = asOneActivity(root.line, readXMLSteps(root))
	root.reportUnread()
	return nil
}

func readXMLVariable(e *element) {
	values := &Template{shape: listShape} // The keys are kept too, because xmlInitialValue may turn this list into a mapping.
	for value := range e.children("value") {
		values.addEntry(value.attribute("key"), textTemplate(value.text(), value.line))
	}

	name := e.attribute("name")
	typeName := e.attribute("type")
	e.checker.declare(name, typeName, e.line, func(valueType script.Type) (any, error) {
		return xmlInitialValue(values, valueType)
	})
}

// xmlInitialValue converts the <value> elements of a variable to its type. A collection has one <value> for each item,
// or a single <value> that holds all the items in YAML's brackets or braces.
func xmlInitialValue(values *Template, valueType script.Type) (any, error) {
	if len(values.items) == 0 {
		return nil, nil
	}

	first := values.items[0].text
	_, isCollection := valueType.Element()
	isBracketed := strings.HasPrefix(first, "[") || strings.HasPrefix(first, "{")
	if len(values.items) == 1 && (!isCollection || isBracketed) {
		return ParseValue(valueType, first)
	}

	allHaveKeys := !slices.Contains(values.keys, "")
	if valueType == script.Dict && allHaveKeys {
		values.shape = mappingShape
	}
	return values.constantValue(valueType)
}

// readXMLSteps reads the activities among an element's children.
func readXMLSteps(e *element) []*Activity {
	tags := append([]string{"activity"}, kindNames()...)
	var steps []*Activity
	for child := range e.children(tags...) {
		steps = append(steps, readXMLStep(child))
	}
	return steps
}

func readXMLStep(e *element) *Activity {
	a := &Activity{
		Kind:     Kind(e.tag()),
		Name:     e.attribute("activity_name"),
		Line:     e.line,
		Settings: map[string]*Template{},
	}
	e.attributeOrChild("activity_status") // JVO's own software adds this field. Reading it keeps it from being reported as unknown.

	switch a.Kind {
	case Sequence, Flow:
		a.Children = readXMLSteps(e)
	case For, Parfor:
		readXMLLoop(a, e)
	case While:
		a.Code = e.expressionAttribute("condition")
		addXMLBody(a, nil, e)
	case If:
		readXMLIf(a, e)
	case Switch:
		readXMLSwitch(a, e)
	case Set:
		readXMLSet(a, e)
	case Script:
		readXMLScript(a, e)
	case Invoke:
		readXMLInvoke(a, e)
	case Command:
		return readXMLCommand(a, e)
	default:
		// <activity type="..."> only wraps the real activity, whose element name already gives the kind.
		// Reading the attribute keeps it from being reported as unknown.
		e.attribute("type")
		return asOneActivity(e.line, readXMLSteps(e))
	}
	return a
}

func addXMLBody(a *Activity, condition *script.Code, body *element) {
	a.addBody(condition, body.line, readXMLSteps(body))
}

func readXMLLoop(a *Activity, e *element) {
	a.As = e.attribute("as")
	if a.Kind == Parfor {
		a.Parallel = readXMLParallel(e)
	}

	items := e.expressionAttribute("items")
	bounds := []*script.Code{
		rangeInit: e.expressionAttribute("init"),
		rangeMax:  e.expressionAttribute("max"),
		rangeStep: e.expressionAttribute("step"),
	}
	hasItems := items.Text != ""
	hasBounds := slices.ContainsFunc(bounds, func(bound *script.Code) bool { return bound.Text != "" })
	if hasItems && hasBounds {
		e.fail("give items, or else init, max and step")
	}
	if hasItems {
		a.Code = items
	}
	// A loop with neither items nor bounds gets the empty bounds, so that the checker reports the missing max.
	if hasBounds || !hasItems {
		a.Range = bounds
	}
	addXMLBody(a, nil, e)
}

// readXMLParallel returns zero if the attribute is absent.
func readXMLParallel(e *element) int {
	text := e.attribute("parallel")
	if text == "" {
		return 0
	}
	// Atoi returns 0 for text that is not a number, and the largest int for a number that is too large.
	parallel, _ := strconv.Atoi(text)
	if parallel < 1 {
		e.fail("parallel must be a whole number of at least 1")
	}
	return parallel
}

func readXMLIf(a *Activity, e *element) {
	condition := e.expressionAttribute("condition")
	for branch := range e.children("then") {
		addXMLBody(a, condition, branch)
	}
	if len(a.Children) != 1 {
		e.fail("<if> needs one <then>")
	}
	for branch := range e.children("else") {
		addXMLBody(a, nil, branch)
	}
}

func readXMLSwitch(a *Activity, e *element) {
	if test := e.expressionAttribute("test"); test.Text != "" {
		a.Code = test
	}

	for branch := range e.children("case") {
		condition := branch.expressionAttribute("condition")
		// In a switch with a test, a word that names no variable is a label to compare the test with.
		if a.Code != nil && isUndeclaredWord(e.checker, condition.Text) {
			condition = testEquals(condition.Text, branch.line)
		}
		addXMLBody(a, condition, branch)
	}
	for branch := range e.children("otherwise") {
		addXMLBody(a, nil, branch)
	}
}

func isUndeclaredWord(c *checker, text string) bool {
	return bareWord.MatchString(text) && c.typeOf(text) == ""
}

// readXMLSet reads <set name="x" literal="..."/>, which sets the variable x to a value, or <set name="x" ref="y" property="..."/>,
// which sets x to the variable y, or to one property of y.
func readXMLSet(a *Activity, e *element) {
	a.Output = parseTarget(e.attribute("name"), e.line)
	literal, hasLiteral := e.lookupAttribute("literal")
	ref := e.attribute("ref")
	property := e.attribute("property")

	switch {
	case hasLiteral && ref == "" && property == "":
		a.Settings["value"] = literalTemplate(e, literal, e.checker.typeOf(a.Output.Name))
	case !hasLiteral && ref != "":
		a.Settings["value"] = expressionTemplate(propertyExpression(e.checker, ref, property), e.line)
	default:
		e.fail("<set> needs a literal, or else a ref with or without a property")
		a.Settings["value"] = expressionTemplate("None", e.line) // This placeholder causes no further mistake.
	}
}

// literalTemplate reads the literal of a <set>. A literal is an expression, with two exceptions: text needs no quotes,
// and a boolean may be written as true or false in any letter case.
func literalTemplate(e *element, literal string, targetType script.Type) *Template {
	// A literal that starts with a bracket is a list, for a target such as a String[].
	isBareText := targetType.IsText() && !quotedText.MatchString(literal) && !strings.HasPrefix(literal, "[")
	isBooleanWord := targetType == script.Boolean && isUndeclaredWord(e.checker, literal)
	if isBareText || isBooleanWord {
		return textTemplate(literal, e.line)
	}
	return expressionTemplate(literal, e.line)
}

// propertyExpression returns the expression that reads a property of the variable ref. The property of a table or a
// file is an attribute. Any other property is a key, or the name of a String variable that holds the key.
func propertyExpression(c *checker, ref, property string) string {
	refType := c.typeOf(ref)
	switch {
	case property == "":
		return ref
	case refType == script.VOTable || refType == script.DataHandler:
		return ref + "." + property
	case c.typeOf(property) == script.String:
		return ref + "[" + property + "]"
	default:
		return ref + "[" + strconv.Quote(property) + "]"
	}
}

func readXMLScript(a *Activity, e *element) {
	findXMLCode(a, e)
	if a.Code == nil {
		a.Code = &script.Code{Line: e.line}
	}
}

// findXMLCode looks for a script's code in every place where JVO's examples have it: in the element itself, or in an
// <input>, <code> or <value> at any depth inside it.
func findXMLCode(a *Activity, e *element) {
	if e.text() != "" {
		if a.Code == nil {
			a.Code = &script.Code{Text: e.source.Text, Line: e.source.TextLine}
		} else {
			e.fail("a script has one piece of code")
		}
	}
	for child := range e.children("input", "code", "value") {
		findXMLCode(a, child)
	}
}
