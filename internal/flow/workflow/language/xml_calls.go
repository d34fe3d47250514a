package language

import (
	"cmp"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// This file reads the two XML activities that have inputs and an output: <invoke> and <command>.

func readXMLInvoke(a *Activity, e *element) {
	for _, name := range []string{"identifier", "url", "operation", "method", "result"} {
		if text := e.attribute(name); text != "" {
			a.Settings[name] = textTemplate(text, e.line)
		}
	}

	// In JVO's format, these two attributes pick an interface of a SOAP service. Services are called with plain HTTP here.
	portType := e.attribute("porttype")
	namespace := e.attribute("namespace")
	if portType != "" || namespace != "" {
		warning := fault.Issue{Line: e.line, Text: "porttype and namespace are SOAP's, and have no effect"}
		e.checker.workflow.Warnings = append(e.checker.workflow.Warnings, warning)
	}

	headers := &Template{Line: e.line, shape: mappingShape}
	for header := range e.children("header") {
		headers.addEntry(header.attribute("name"), textTemplate(header.text(), header.line))
	}
	if len(headers.items) > 0 {
		a.Settings["headers"] = headers
	}

	for job := range e.children("job") {
		a.Settings["job"] = readXMLJob(job)
	}
	readXMLInputs(a, e)
	readXMLOutput(a, e)
}

// readXMLJob reads a <job>, whose text is a request in YAML. It returns an empty template if the YAML cannot be parsed.
func readXMLJob(e *element) *Template {
	e.allowsText = true
	// The blank lines in front make the YAML's line numbers match those of the XML file.
	text := strings.Repeat("\n", e.source.TextLine-1) + e.source.Text

	job := &Template{}
	doc, err := yamldoc.Parse([]byte(text))
	if err == nil {
		job = jobTemplate(doc.Root())
		err = doc.StrictErr()
	}
	if err := e.checker.collectIssues(err); err != nil {
		e.fail("%v", err)
	}
	return job
}

// readXMLCommand fills in the activity a, and returns it. For a command that calls Java, it returns an empty script instead.
func readXMLCommand(a *Activity, e *element) *Activity {
	a.Command = e.attribute("name")
	commandType := e.attribute("type")
	if strings.EqualFold(commandType, "classMethod") {
		e.fail("classMethod calls Java, and there is none here; put the program in a container and invoke it as a job, or write a script")
		e.refused = true
		return &Activity{Kind: Script, Line: a.Line, Code: &script.Code{}} // This stand-in keeps the checker from reporting more.
	}
	if commandType != "" && !strings.EqualFold(commandType, "builtin") {
		e.fail("the type of a command must be builtin")
	}

	readXMLInputs(a, e)
	readXMLOutput(a, e)

	// JVO also has a command named invoke. Its first two inputs are a service's identifier and the operation.
	if strings.EqualFold(a.Command, string(Invoke)) && len(a.Inputs) >= 2 {
		a.Kind = Invoke
		a.Command = ""
		a.Settings["identifier"] = a.Inputs[0].Value
		a.Settings["operation"] = a.Inputs[1].Value
		a.Inputs = a.Inputs[2:]
	}
	return a
}

// readXMLInputs reads each <input>. An <input> holds any number of <varRef> and <value> elements, or the text of one value.
// A <varRef> refers to a variable by its name, or to one item of a variable, as in files[0].
func readXMLInputs(a *Activity, e *element) {
	for input := range e.children("input") {
		for child := range input.children("varref", "value") {
			a.Inputs = append(a.Inputs, readXMLInput(child))
		}
		if len(input.source.Children) == 0 && input.text() != "" {
			a.Inputs = append(a.Inputs, readXMLInput(input))
		}
	}
}

func readXMLInput(e *element) Input {
	name := e.attribute("name")
	text := e.text()
	if e.tag() != "varref" {
		return Input{Name: name, Positional: name == "", Value: textTemplate(text, e.line)}
	}

	variable := parseTarget(text, e.line).Name
	return Input{Name: cmp.Or(name, variable), Positional: name == "", Value: expressionTemplate(text, e.line)}
}

func readXMLOutput(a *Activity, e *element) {
	for output := range e.children("output") {
		for variable := range output.children("varref") {
			if a.Output != nil {
				variable.fail("an activity has one output")
			}
			a.Output = parseTarget(variable.text(), variable.line)
		}
	}
}
