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
			arguments[i].parts = []part{{text: strings.ReplaceAll(text, "$"+marker, marker)}} // its ${...} are the shell's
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
