package workflow

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// maxPrintedBytes limits how much a step keeps of what its code prints.
const maxPrintedBytes = 500

// attempt is one try at one step. It changes no variable itself, but notes in the step's outcome what is to change.
//
// An error that one of its methods returns may be shown to the user as the step's error.
type attempt struct {
	// ctx is a field, because an attempt lasts for one call, and a language.Filler calls back without a context.
	ctx      context.Context
	run      *run
	step     *step
	activity *language.Activity
	// values are the variables that the step sees, by name.
	values map[string]any
}

func newAttempt(ctx context.Context, current *step, activity *language.Activity, variables *scope) attempt {
	return attempt{
		ctx:      ctx,
		run:      current.run,
		step:     current,
		activity: activity,
		values:   variables.values,
	}
}

// withVariable returns a copy of the attempt that sees one more variable.
func (a attempt) withVariable(name string, value any) attempt {
	a.values = maps.Clone(a.values)
	a.values[name] = value
	return a
}

// perform does the work of a script, a set, an invoke or a command.
func (a attempt) perform() error {
	if a.activity.Kind == language.Script {
		return a.runScript()
	}

	value, err := a.produceValue()
	if err != nil {
		return err
	}
	if a.activity.Output == nil {
		return nil
	}
	return a.assignOutput(value)
}

// produceValue does the work of a set, an invoke or a command, and returns the value for the activity's output.
func (a attempt) produceValue() (any, error) {
	switch a.activity.Kind {
	case language.Set:
		return a.activity.Settings["value"].Fill(a.filler().ForType(a.activity.Output.Type))
	case language.Invoke:
		return a.invoke()
	default:
		return commands[a.activity.Command](a)
	}
}

func (a attempt) runScript() error {
	code := *a.activity.Code
	result, err := a.runCode(code)
	if err != nil {
		return err
	}

	for _, name := range slices.Sorted(maps.Keys(result.Changed)) {
		isDerived := slices.Contains(code.Reads, name)
		if err := a.setVariable(name, result.Changed[name], isDerived); err != nil {
			return err
		}
	}
	return nil
}

// runCode runs a script or an expression in the sandbox. An expression that is only a variable's name needs no sandbox.
func (a attempt) runCode(code script.Code) (script.Outcome, error) {
	if name, ok := code.Variable(); ok {
		return script.Outcome{Value: a.values[name]}, nil
	}

	var result script.Outcome
	err := a.withSandbox(func(sandbox *script.Sandbox) (err error) {
		result, err = sandbox.Run(a.ctx, code, a.values, a.step) // The step is the script.TableStore.
		return err
	})
	// What the code has printed is kept even if the code then failed.
	a.step.Printed = fault.Truncate(a.step.Printed+result.Printed, maxPrintedBytes)
	return result, err
}

// evaluate returns the value of an expression.
func (a attempt) evaluate(code script.Code) (any, error) {
	result, err := a.runCode(code)
	if err != nil {
		return nil, err
	}
	return result.Value, nil
}

// filler returns a filler that evaluates a template's expressions with the attempt's variables.
func (a attempt) filler() language.Filler {
	return language.Filler{Evaluate: a.evaluate}
}

// textSetting returns one of the activity's settings as text. It returns an empty string if the setting is absent.
func (a attempt) textSetting(name string, filler language.Filler) (string, error) {
	value, err := a.activity.Settings[name].Fill(filler)
	if err != nil {
		return "", err
	}
	if value == nil {
		return "", nil
	}
	return strings.TrimSpace(script.Format(value)), nil
}

// assignOutput notes that a value goes to the activity's output, which is a variable or one item of a variable.
func (a attempt) assignOutput(value any) error {
	output := a.activity.Output
	if output.Index != nil {
		return a.setItem(output, value)
	}

	isDerived := a.activity.Kind == language.Set && a.activity.Settings["value"].Uses(output.Name)
	return a.setVariable(output.Name, value, isDerived)
}

// setVariable notes that a variable gets a new value. isDerived says that the new value may have been computed from
// the old value. In that case only the difference is noted, so that the difference can be merged with the changes of other branches.
func (a attempt) setVariable(name string, value any, isDerived bool) error {
	variable, isDeclared := a.run.definition.Variable(name)
	if !isDeclared { // The name is that of a loop's item. A script may change its copy in place, but that is not kept.
		return nil
	}
	value, err := variable.Type.Fit(value)
	if err != nil {
		return finalErrorf("%s: %w", name, err)
	}

	if isDerived {
		a.addChanges(difference(name, a.values[name], value)...)
	} else {
		a.addChanges(change{Name: name, Value: script.Value{V: value}})
	}
	return nil
}

// setItem notes that one item of a list or a map gets a new value.
func (a attempt) setItem(target *language.Target, value any) error {
	key, err := a.evaluate(*target.Index)
	if err != nil {
		return err
	}
	variable, _ := a.run.definition.Variable(target.Name) // Package language has checked that it is declared.
	if err := checkItemKey(variable, key); err != nil {
		return err
	}

	value, err = target.Type.Fit(value)
	if err != nil {
		return finalErrorf("an item of %s: %w", target.Name, err)
	}
	a.addChanges(itemChange(target.Name, key, value))
	return nil
}

// checkItemKey checks that key is a valid index if the variable is a list, or a valid key if the variable is a map.
func checkItemKey(variable language.Variable, key any) error {
	if !variable.Type.IsList() {
		if _, isText := key.(string); !isText {
			return finalErrorf("the key of %s must be text, and is %s", variable.Name, fault.Quote(script.Format(key)))
		}
		return nil
	}

	const maxIndex = MaxSteps - 1 // A short list is padded with nil up to the index, so a huge index would take much memory.
	index, isInt := key.(int64)
	if !isInt || index < 0 || index > maxIndex {
		return finalErrorf("the index of %s must be an int from 0 to %d, and is %s",
			variable.Name, maxIndex, fault.Quote(script.Format(key)))
	}
	return nil
}

func (a attempt) addChanges(changes ...change) {
	a.step.Outcome.Changes = append(a.step.Outcome.Changes, changes...)
}
