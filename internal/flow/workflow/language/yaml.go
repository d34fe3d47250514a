package language

import (
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

func readYAML(c *checker, data []byte) error {
	doc, err := yamldoc.Parse(data)
	if err != nil {
		return err
	}
	f := doc.Root("workflow").Fields()
	c.Name, c.Author, c.Description, c.Folder = f.Get("name").Text(), f.Get("author").Text(), f.Get("description").Text(), f.Get("folder").Text()
	for _, pair := range f.Get("variables").Pairs(MaxVariables) {
		c.yamlVariable(pair.Key, pair.Value)
	}
	steps := f.Get("steps", "sequence")
	c.Root = &Activity{Kind: Sequence, Line: steps.Line(), Children: yamlSteps(steps)}
	return c.absorb(doc.StrictErr())
}

// absorb makes the mistakes of a YAML document the workflow's, so that all are told at once.
func (c *checker) absorb(err error) error {
	if wrong, ok := errors.AsType[*fault.Error](err); ok && wrong.Code == fault.Invalid {
		c.issues = append(c.issues, wrong.Issues...)
		return nil
	}
	return err
}

// yamlVariable reads a type, or a value that shows its type, or a mapping with both.
func (c *checker) yamlVariable(name string, v yamldoc.Value) {
	kind, value := "", templateOf(v)
	if _, isType := script.ParseType(value.text); isType {
		kind, value = value.text, nil
	} else if slices.Contains(value.keys, "type") {
		f := v.Fields()
		kind, value = f.Get("type").Text(), templateOf(f.Get("value"))
	} else if guessed, _ := value.constant(""); guessed != nil {
		kind = string(script.TypeOf(guessed))
	}
	c.declare(name, kind, v.Line(), func(t script.Type) (any, error) { return value.constant(t) })
}

func yamlSteps(v yamldoc.Value) (all []*Activity) {
	for _, item := range v.List(MaxActivities) {
		if a := yamlStep(item); a != nil {
			all = append(all, a)
		}
	}
	return all
}

func yamlStep(v yamldoc.Value) *Activity {
	f, a := v.Fields(), &Activity{Settings: map[string]*Template{}}
	names := slices.Sorted(maps.Keys(builtins))
	for _, kind := range kinds {
		names = append(names, string(kind))
	}
	i := slices.IndexFunc(names, func(name string) bool { return f.Has(strings.ToLower(name)) })
	if i < 0 {
		if f.Skip(); v.IsMapping() {
			v.Fail("has no activity among its keys; %s", yamldoc.Suggest(append(v.Keys(), "")[0], names))
		}
		return nil
	}
	main := f.Get(strings.ToLower(names[i]))
	a.Kind, a.Name, a.Line = Kind(names[i]), f.Get("name").Text(), main.Issue("").Line
	body := func(when *script.Code, v yamldoc.Value) {
		a.Children = append(a.Children, branch(when, v.Line(), yamlSteps(v)))
	}

	switch a.Kind {
	case Sequence, Flow:
		a.Children = yamlSteps(main)
	case For, Parfor:
		yamlLoop(a, main, f)
		body(nil, f.Get("do"))
	case While:
		a.Code = yamlExpression(main)
		body(nil, f.Get("do"))
	case If:
		if body(yamlExpression(main), f.Get("then")); f.Has("else") {
			body(nil, f.Get("else"))
		}
	case Switch:
		if main.Present() {
			a.Code = yamlExpression(main)
		}
		if yamlCases(f.Get("cases"), body); f.Has("otherwise") {
			body(nil, f.Get("otherwise"))
		}
	case Set:
		return yamlSet(a, main)
	case Script:
		a.Code = &script.Code{Text: main.Text(), Line: main.Line()}
	case Invoke:
		yamlInvoke(a, main.Fields())
		a.Output = yamlTarget(f.Get("output"))
	case Command:
		a.Command = main.Text()
		yamlCommand(a, f.Get("input"), f)
	default:
		a.Kind, a.Command = Command, names[i]
		yamlCommand(a, main, f)
	}
	return a
}

// yamlExpression reads one with or without the marker around it.
func yamlExpression(v yamldoc.Value) *script.Code { return expression(unmarked(v.Text()), v.Line()) }

// unmarked returns the expression that some text is all of, or else the text as it is.
func unmarked(text string) string {
	if inner, marked := strings.CutPrefix(strings.TrimSpace(text), marker); marked && inner != "" && closing(inner) == len(inner)-1 {
		return inner[:len(inner)-1]
	}
	return text
}

func yamlLoop(a *Activity, over yamldoc.Value, f *yamldoc.Fields) {
	if a.As = f.Get("as").Text(); a.Kind == Parfor {
		a.Parallel = f.Get("parallel").Count()
	}
	switch {
	case over.IsList():
		a.Settings["items"] = templateOf(over)
	case over.IsMapping():
		bounds := over.Fields()
		a.Range = []*script.Code{yamlExpression(bounds.Get("init")), yamlExpression(bounds.Get("max")), yamlExpression(bounds.Get("step"))}
	default:
		a.Code = yamlExpression(over)
	}
}

// yamlCases reads a mapping from values to steps, or a list of conditions and steps.
func yamlCases(v yamldoc.Value, add func(*script.Code, yamldoc.Value)) {
	if v.IsMapping() {
		for _, pair := range v.Pairs(MaxActivities) {
			add(equalsText(pair.Key, pair.Value.Line()), pair.Value)
		}
		return
	}
	for _, item := range v.List(MaxActivities) {
		f := item.Fields()
		add(yamlExpression(f.Get("when")), f.Get("then"))
	}
}

// equalsText returns the condition that a switch's test is some text, or what that spells.
func equalsText(text string, line int) *script.Code {
	spelled := strings.NewReplacer("true", "True", "false", "False").Replace(script.Text(Guess(text)))
	if _, isText := Guess(text).(string); isText {
		return expression(Test+" == "+strconv.Quote(text), line)
	}
	return expression(Test+" in ("+strconv.Quote(text)+", "+spelled+")", line)
}

func yamlSet(a *Activity, v yamldoc.Value) *Activity {
	var all []*Activity
	for _, pair := range v.Pairs(MaxVariables) {
		line := pair.Value.Line()
		all = append(all, &Activity{Kind: Set, Name: a.Name, Line: line, Output: targetOf(pair.Key, line), Settings: map[string]*Template{"value": templateOf(pair.Value)}})
	}
	return group(a.Line, all)
}

func yamlTarget(v yamldoc.Value) *Target {
	if !v.Present() {
		return nil
	}
	return targetOf(yamlExpression(v).Text, v.Line())
}

func targetOf(text string, line int) *Target {
	name, index, indexed := strings.Cut(strings.TrimSpace(text), "[")
	if index, closed := strings.CutSuffix(index, "]"); indexed && closed {
		return &Target{Name: strings.TrimSpace(name), Index: expression(index, line), Line: line}
	}
	return &Target{Name: strings.TrimSpace(text), Line: line}
}

func yamlInvoke(a *Activity, f *yamldoc.Fields) {
	for _, name := range []string{"identifier", "url", "operation", "method", "headers", "result"} {
		if v := f.Get(name); v.Present() {
			a.Settings[name] = templateOf(v)
		}
	}
	if job := f.Get("job"); job.Present() {
		a.Settings["job"] = jobTemplate(job)
	}
	for _, pair := range f.Get("input").Pairs(MaxVariables) {
		a.Inputs = append(a.Inputs, Input{Name: pair.Key, Value: templateOf(pair.Value)})
	}
}

// jobTemplate checks all of a request that can be checked before it is filled.
func jobTemplate(v yamldoc.Value) *Template {
	v.Defer(marker)
	if job := request.Within(v, v.Fields()); len(job.Authentication) > 0 {
		v.Fail("a workflow's jobs run as you; leave out authentication")
	}
	return templateOf(v)
}

// yamlCommand reads its inputs. A lone value is the first.
func yamlCommand(a *Activity, inputs yamldoc.Value, f *yamldoc.Fields) {
	if a.Output = yamlTarget(f.Get("output")); inputs.IsText() {
		a.Inputs = []Input{{Positional: true, Value: templateOf(inputs)}}
		return
	}
	for _, pair := range inputs.Pairs(MaxVariables) {
		a.Inputs = append(a.Inputs, Input{Name: pair.Key, Value: templateOf(pair.Value)})
	}
}
