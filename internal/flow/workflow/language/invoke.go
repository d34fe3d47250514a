package language

import (
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/model/document"
)

// HTTPMethods lists the HTTP methods with which an invoke may call a service.
var HTTPMethods = []string{"GET", "POST", "PUT"}

// checkInvoke checks an activity that runs a job or calls a service.
func (c *checker) checkInvoke(a *Activity) {
	// checkCommandLine must run before the templates are compiled, because it marks shell scripts as having no expressions.
	if job := a.Settings["job"]; job != nil {
		c.checkCommandLine(job)
	}
	for _, setting := range a.Settings {
		c.compileTemplate(setting)
	}
	for _, input := range a.Inputs {
		c.compileTemplate(input.Value)
	}
	c.checkTarget(a.Output, "") // The answer's type is not known in advance.

	c.checkJobOrService(a)
	c.checkServiceSettings(a.Settings)
}

// checkJobOrService checks that an invoke names either a job or a service, and has only the settings that go with that choice.
func (c *checker) checkJobOrService(a *Activity) {
	headers := a.Settings["headers"]
	isJob := a.Settings["job"] != nil
	isService := a.Settings["identifier"] != nil || a.Settings["url"] != nil
	hasServiceSettings := a.Inputs != nil || a.Settings["operation"] != nil || a.Settings["method"] != nil || headers != nil

	switch {
	case isJob == isService: // It names both, or neither.
		c.fail(a.Line, "an invoke needs a job, or else the identifier or the url of a service")
	case isJob && hasServiceSettings:
		c.fail(a.Line, "a job takes no input, operation, method or headers; write ${x} in it where it needs a value or a file")
	case headers != nil && headers.shape != mappingShape:
		c.fail(headers.Line, "headers must be a mapping from names to values")
	}
}

// checkServiceSettings checks the settings that are constants. Package workflow checks the other settings once their values are known.
func (c *checker) checkServiceSettings(settings map[string]*Template) {
	method, isConstant := settings["method"].Constant()
	if isConstant && !slices.Contains(HTTPMethods, strings.ToUpper(method)) {
		c.fail(settings["method"].Line, "the method must be one of %s", strings.Join(HTTPMethods, ", "))
	}

	identifier, isConstant := settings["identifier"].Constant()
	if isConstant && !document.IsRegistryIdentifier(identifier) {
		c.fail(settings["identifier"].Line, "%s is not an ivo:// identifier; a service's URL goes in url", fault.Quote(identifier))
	}

	address, isConstant := settings["url"].Constant()
	if isConstant && !script.IsURL(address) {
		c.fail(settings["url"].Line, "the url must start with http:// or https://")
	}
}

// checkCommandLine makes sure that each value in a job's command stays one argument, and is not part of a script that
// a shell would run. The command may be at the top of the job, or under "executable" or "spec".
func (c *checker) checkCommandLine(job *Template) {
	var arguments []*Template
	for _, key := range []string{"entrypoint", "command"} {
		command := job.lookup(key)
		if command == nil {
			continue
		}
		// A command that is a single expression is allowed, because its value can be a list.
		if strings.Contains(command.text, expressionStart) && !isOneExpression(command.text) {
			c.fail(command.Line, "write a %s with values in it as a list, so that each stays one argument", key)
		}
		arguments = append(arguments, command.items...)
	}

	for i, argument := range arguments {
		// If the whole script is one expression, the user clearly means its value to be run.
		if expectsShellScript(arguments[:i]) && !isOneExpression(argument.text) {
			c.checkShellScript(argument)
		}
	}

	for _, key := range []string{"executable", "spec"} {
		if inner := job.lookup(key); inner != nil {
			c.checkCommandLine(inner)
		}
	}
}

func isOneExpression(text string) bool {
	_, ok := unwrapExpression(text)
	return ok
}

// shellScriptFlag matches a flag that makes a shell run its next argument, such as -c or -ec.
var shellScriptFlag = regexp.MustCompile(`^-[a-z]*c$`)

// expectsShellScript reports whether the next argument after the given arguments is a script for a shell, as after "bash -c".
// Any of the given arguments whose last path element ends in "sh" counts as a shell.
func expectsShellScript(arguments []*Template) bool {
	if len(arguments) == 0 || !shellScriptFlag.MatchString(arguments[len(arguments)-1].text) {
		return false
	}
	return slices.ContainsFunc(arguments, func(argument *Template) bool {
		return strings.HasSuffix(path.Base(argument.text), "sh")
	})
}

// checkShellScript leaves every ${...} in a script to the shell, whether the user has escaped it or not. It refuses a
// script that names a variable of the workflow, because the user then expects the value to be filled in.
func (c *checker) checkShellScript(argument *Template) {
	// A template that already has parts is not searched for expressions.
	argument.parts = []part{{text: strings.ReplaceAll(argument.text, escapedStart, expressionStart)}}

	for _, name := range c.visibleNames() {
		reference := regexp.MustCompile(regexp.QuoteMeta(expressionStart+name) + `\b`)
		if reference.MatchString(argument.text) {
			c.fail(argument.Line, `a shell would run the value of %s as code; put it in the environment, and write "$NAME" here`, name)
		}
	}
}
