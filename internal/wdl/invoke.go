package wdl

import (
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/document"
	"github.com/execplan/execplan/internal/fault"
	"github.com/execplan/execplan/internal/script"
	"github.com/execplan/execplan/internal/yamldoc"
)

// Methods are those with which an invoke may call a service.
var Methods = []string{"GET", "POST", "PUT"}

func (c *checker) invoke(a *Activity) {
	s := a.Settings
	if s["job"] != nil {
		c.commandLines(s["job"])
	}
	for _, t := range s {
		c.template(t)
	}
	for _, input := range a.Inputs {
		c.template(input.Value)
	}
	c.target(a.Output, "")

	switch forService := s["identifier"] != nil || s["url"] != nil; {
	case forService == (s["job"] != nil):
		c.fail(a.Line, "an invoke needs a job, or else the identifier or the url of a service")
	case !forService && (a.Inputs != nil || s["operation"] != nil || s["method"] != nil || s["headers"] != nil):
		c.fail(a.Line, "a job takes no input, operation, method or headers; write %sx} in it where it needs a value or a file", marker)
	case s["headers"] != nil && s["headers"].shape != mapping:
		c.fail(s["headers"].Line, "headers must be a mapping from names to values")
	}
	if method, ok := s["method"].Constant(); ok && !slices.Contains(Methods, strings.ToUpper(method)) {
		c.fail(s["method"].Line, "the method must be one of %s", strings.Join(Methods, ", "))
	}
	if identifier, ok := s["identifier"].Constant(); ok && !document.IsIdentifier(identifier) {
		c.fail(s["identifier"].Line, "%s is not an ivo:// identifier; a service's URL goes in url", fault.Quote(identifier))
	}
	if address, ok := s["url"].Constant(); ok && !script.IsURL(address) {
		c.fail(s["url"].Line, "the url must start with http:// or https://")
	}
}

var runsScript = regexp.MustCompile(`^-[a-z]*c$`)

// commandLines keeps every value in a job's command one argument, and out of any text that a shell would run.
func (c *checker) commandLines(t *Template) {
	var arguments []*Template
	for _, key := range []string{"entrypoint", "command"} {
		switch line := t.under(key); {
		case line == nil:
		case line.shape == scalar && strings.Contains(line.text, marker) && unmarked(line.text) == line.text:
			c.fail(line.Line, "write a %s with values in it as a list, so that each stays one argument", key)
		default:
			arguments = append(arguments, line.items...)
		}
	}
	for i := 2; i < len(arguments); i++ {
		shell := slices.ContainsFunc(arguments[:i], func(t *Template) bool { return strings.HasSuffix(path.Base(t.text), "sh") })
		if text := arguments[i].text; shell && runsScript.MatchString(arguments[i-1].text) && unmarked(text) == text {
			arguments[i].parts = []part{{text: text}} // its ${...} are the shell's
			for _, name := range append(c.Names(), c.locals...) {
				if regexp.MustCompile(regexp.QuoteMeta(marker+name) + `\b`).MatchString(text) {
					c.fail(arguments[i].Line, `a shell would run the value of %s as code; put it in the environment, and write "$NAME" here`, name)
				}
			}
		}
	}
	for _, key := range []string{"executable", "spec"} {
		if inner := t.under(key); inner != nil {
			c.commandLines(inner)
		}
	}
}

func (t *Template) under(key string) *Template {
	if i := slices.IndexFunc(t.keys, func(other string) bool { return strings.EqualFold(other, key) }); i >= 0 {
		return t.items[i]
	}
	return nil
}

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
