package workflow

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// task is one try at one step. It changes no variable: it notes in the step what is to change.
type task struct {
	*run
	current  *step
	ctx      context.Context
	activity *language.Activity
	values   map[string]any
}

// refusal is an error that another try would meet again.
func refusal(format string, args ...any) error { return retry.Final(fmt.Errorf(format, args...)) }

func (t task) perform() error {
	var v any
	var err error
	switch a := t.activity; a.Kind {
	case language.Script:
		return t.script()
	case language.Set:
		v, err = a.Settings["value"].Fill(t.filler().For(a.Output.Type))
	case language.Invoke:
		v, err = t.invoke()
	default:
		v, err = commands[a.Command](t)
	}
	if err != nil || t.activity.Output == nil {
		return err
	}
	return t.assign(t.activity.Output, v)
}

// with returns the task with one more variable.
func (t task) with(name string, v any) task {
	t.values = maps.Clone(t.values)
	t.values[name] = v
	return t
}

func (t task) execute(code script.Code) (out script.Outcome, err error) {
	if name, ok := code.Variable(); ok {
		return script.Outcome{Value: t.values[name]}, nil
	}
	err = t.sandboxed(func() (err error) {
		out, err = t.sandbox.Run(t.ctx, code, t.values, t.current)
		return err
	})
	t.current.Printed = fault.Clip(t.current.Printed+out.Printed, 500)
	return out, err
}

func (t task) evaluate(code script.Code) (any, error) {
	out, err := t.execute(code)
	return out.Value, err
}

func (t task) filler() language.Filler { return language.Filler{Evaluate: t.evaluate} }

// text returns one of the activity's settings, which is empty if it has none.
func (t task) text(name string, f language.Filler) (string, error) {
	v, err := t.activity.Settings[name].Fill(f)
	if v == nil {
		return "", err
	}
	return strings.TrimSpace(script.Text(v)), err
}

func (t task) script() error {
	out, err := t.execute(*t.activity.Code)
	for _, name := range slices.Sorted(maps.Keys(out.Changed)) {
		if err := t.change(name, out.Changed[name], slices.Contains(t.activity.Code.Reads, name)); err != nil {
			return err
		}
	}
	return err
}

// change gives a variable another value, which may be derived from the one that it had.
func (t task) change(name string, v any, derived bool) error {
	variable, declared := t.model.Variable(name)
	if !declared { // a script may do what it likes with its copy of a loop's item
		return nil
	}
	v, err := variable.Type.Fit(v)
	if err != nil {
		return refusal("%s: %w", name, err)
	}
	changes := []change{{Name: name, Value: script.Value{V: v}}}
	if derived {
		changes = difference(name, t.values[name], v)
	}
	t.current.Outcome.Changes = append(t.current.Outcome.Changes, changes...)
	return nil
}

func (t task) assign(target *language.Target, v any) error {
	if target.Index == nil {
		return t.change(target.Name, v, t.activity.Kind == language.Set && t.activity.Settings["value"].Uses(target.Name))
	}
	key, err := t.evaluate(*target.Index)
	if err != nil {
		return err
	}
	variable, _ := t.model.Variable(target.Name)
	index, isIndex := key.(int64)
	switch _, isText := key.(string); {
	case variable.Type.IsList() && (!isIndex || index < 0 || index >= MaxSteps):
		return refusal("the index of %s must be an int from 0 to %d, and is %s", target.Name, MaxSteps-1, fault.Quote(script.Text(key)))
	case !variable.Type.IsList() && !isText:
		return refusal("the key of %s must be text, and is %s", target.Name, fault.Quote(script.Text(key)))
	}
	if v, err = target.Type.Fit(v); err != nil {
		return refusal("an item of %s: %w", target.Name, err)
	}
	t.current.Outcome.Changes = []change{{Name: target.Name, Key: script.Value{V: key}, Value: script.Value{V: v}}}
	return nil
}
