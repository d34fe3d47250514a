package workflow

import (
	"context"
	"strconv"

	"github.com/execplan/execplan/internal/flow/workflow/language"
)

// runActivity runs an activity, with all the activities inside it, on the variables of a scope.
//
// It returns nil if the activity has completed, a stepError if it has failed, and a waitError if it has to wait.
// It returns errHalted if the activity may not go on. Any other error has ended the whole run.
func (r *run) runActivity(ctx context.Context, activity *language.Activity, variables *scope) error {
	r.progress.beginActivity(activity)
	for _, code := range activity.Codes() {
		variables.noteReads(code.Reads)
	}

	err := r.runByKind(ctx, activity, variables)
	r.progress.endActivity(activity, err)
	return err
}

func (r *run) runByKind(ctx context.Context, activity *language.Activity, variables *scope) error {
	switch activity.Kind {
	case language.Sequence:
		return r.runSequence(ctx, activity, variables)
	case language.Flow:
		return r.runFlow(ctx, activity, variables)
	case language.For, language.Parfor:
		return r.runFor(ctx, activity, variables)
	case language.While:
		return r.runWhile(ctx, activity, variables)
	case language.If, language.Switch:
		return r.runConditional(ctx, activity, variables)
	default:
		return r.runAction(ctx, activity, variables)
	}
}

// runAction runs an activity that has no children: a script, a set, an invoke or a command.
func (r *run) runAction(ctx context.Context, activity *language.Activity, variables *scope) error {
	result, err := r.runStep(ctx, activity, variables.iterations, func(current *step) error {
		return newAttempt(ctx, current, activity, variables).perform()
	})
	if err != nil {
		return err
	}

	variables.apply(result.Changes)
	return nil
}

// runChoice returns the choice that decide makes. The choice is stored as a step,
// so that a later run goes the same way without running any of the user's code.
func (r *run) runChoice(
	ctx context.Context, activity *language.Activity, variables *scope, iterations string, decide func(attempt) (any, error),
) (any, error) {
	result, err := r.runStep(ctx, activity, iterations, func(current *step) error {
		choice, err := decide(newAttempt(ctx, current, activity, variables))
		if err != nil {
			return err
		}
		current.Outcome.Choice.V = choice
		return nil
	})
	if err != nil {
		return nil, err
	}
	return result.Choice.V, nil
}

func (r *run) runSequence(ctx context.Context, sequence *language.Activity, variables *scope) error {
	for _, child := range sequence.Children {
		if err := r.runActivity(ctx, child, variables); err != nil {
			return err
		}
	}
	return nil
}

// runFlow runs all the children of a flow at the same time.
func (r *run) runFlow(ctx context.Context, flow *language.Activity, variables *scope) error {
	count := len(flow.Children)
	maxParallel := count
	return r.runParallel(ctx, flow, variables, count, maxParallel, func(i int, branch *scope) error {
		return r.runActivity(ctx, flow.Children[i], branch)
	})
}

// runConditional runs the chosen branch of an if or a switch, if there is such a branch.
func (r *run) runConditional(ctx context.Context, conditional *language.Activity, variables *scope) error {
	choice, err := r.runChoice(ctx, conditional, variables, variables.iterations, attempt.chooseBranch)
	if err != nil {
		return err
	}

	index, isChosen := choice.(int64)
	if !isChosen {
		return nil
	}
	return r.runActivity(ctx, conditional.Children[index], variables)
}

// runFor runs a for or a parfor.
func (r *run) runFor(ctx context.Context, loop *language.Activity, variables *scope) error {
	choice, err := r.runChoice(ctx, loop, variables, variables.iterations, attempt.listLoopItems)
	if err != nil {
		return err
	}
	items, _ := choice.([]any)

	if loop.Kind == language.Parfor {
		maxParallel := min(loop.Parallel, variables.maxParallel)
		return r.runParallel(ctx, loop, variables, len(items), maxParallel, func(i int, branch *scope) error {
			return r.runIteration(ctx, loop, branch, i, items[i])
		})
	}

	for i, item := range items {
		if err := r.runIteration(ctx, loop, variables, i, item); err != nil {
			return err
		}
	}
	return nil
}

// runWhile runs a while. Each test of its condition is a step of its own.
func (r *run) runWhile(ctx context.Context, loop *language.Activity, variables *scope) error {
	for i := 0; ; i++ {
		choice, err := r.runChoice(ctx, loop, variables, appendIteration(variables.iterations, i), func(a attempt) (any, error) {
			return a.testWhileCondition(i)
		})
		if err != nil {
			return err
		}

		goesOn, _ := choice.(bool)
		if !goesOn {
			return nil
		}
		if i == MaxIterations {
			return r.failActivity(loop, errTooManyIterations.Error())
		}
		if err := r.runIteration(ctx, loop, variables, i, nil); err != nil {
			return err
		}
	}
}

// runIteration runs a loop's body once. It sets the loop's counter and item, and afterwards restores the outer loop's values.
// If the loop has no name for its item, loop.As is empty. The item is then stored under "", which no code can read.
func (r *run) runIteration(ctx context.Context, loop *language.Activity, variables *scope, index int, item any) error {
	outerIterations := variables.iterations
	outerCounter := variables.values[language.CountVariable]
	outerItem := variables.values[loop.As]

	// In a loop over a range of numbers, the counter is the number itself. In any other loop it counts from zero.
	counter := item
	if loop.Range == nil {
		counter = int64(index)
	}
	variables.iterations = appendIteration(outerIterations, index)
	variables.values[language.CountVariable] = counter
	variables.values[loop.As] = item

	err := r.runActivity(ctx, loop.Children[0], variables)

	variables.iterations = outerIterations
	variables.values[language.CountVariable] = outerCounter
	variables.values[loop.As] = outerItem
	return err
}

// appendIteration adds an inner loop's index to a value of scope.iterations. For example, ".0" and 2 give ".0.2".
func appendIteration(iterations string, index int) string {
	return iterations + "." + strconv.Itoa(index)
}
