package workflow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// do runs an activity. It returns nil, a stepError, errHalted, a waitError, or the error that has ended the pass.
func (r *run) do(ctx context.Context, a *language.Activity, in *scope) (err error) {
	r.tally.begin(a)
	defer func() { r.tally.end(a, err) }()
	for _, code := range a.Codes() {
		in.reads(code.Reads)
	}
	switch a.Kind {
	case language.Sequence:
		for i := 0; err == nil && i < len(a.Children); i++ {
			err = r.do(ctx, a.Children[i], in)
		}
		return err
	case language.Flow:
		return r.together(a, in, len(a.Children), len(a.Children), func(i int, branch *scope) error { return r.do(ctx, a.Children[i], branch) })
	case language.For, language.Parfor:
		return r.loop(ctx, a, in)
	case language.While:
		return r.while(ctx, a, in)
	case language.If, language.Switch:
		chosen, err := r.choose(ctx, a, in, "", task.branch)
		if i, taken := chosen.(int64); taken && err == nil {
			return r.do(ctx, a.Children[i], in)
		}
		return err
	}
	out, err := r.step(ctx, a, in.place, func(s *step) error { return task{r, s, ctx, a, in.values}.perform() })
	in.apply(out.Changes)
	return err
}

// choose is a step too, so that a later pass goes the same way without running any of the user's code.
func (r *run) choose(ctx context.Context, a *language.Activity, in *scope, more string, decide func(task) (any, error)) (any, error) {
	out, err := r.step(ctx, a, in.place+more, func(s *step) (err error) {
		s.Outcome.Choice.V, err = decide(task{r, s, ctx, a, in.values})
		return err
	})
	return out.Choice.V, err
}

// turn runs a loop's body once.
func (r *run) turn(ctx context.Context, a *language.Activity, in *scope, n int, count, item any) error {
	place, outerCount, outerItem := in.place, in.values[language.Count], in.values[a.As]
	defer func() { in.place, in.values[language.Count], in.values[a.As] = place, outerCount, outerItem }()
	in.place, in.values[language.Count], in.values[a.As] = place+"."+strconv.Itoa(n), count, item
	return r.do(ctx, a.Children[0], in)
}

func (r *run) while(ctx context.Context, a *language.Activity, in *scope) error {
	for n := 0; ; n++ {
		goesOn, err := r.choose(ctx, a, in, "."+strconv.Itoa(n), func(t task) (any, error) {
			v, err := t.with(language.Count, int64(n)).evaluate(*a.Code)
			return truth(v), err
		})
		switch {
		case err != nil || goesOn == false:
			return err
		case n == MaxTurns:
			return r.refuse(a, "%v", errTurns)
		}
		if err := r.turn(ctx, a, in, n, int64(n), nil); err != nil {
			return err
		}
	}
}

var errTurns = fmt.Errorf("a loop is limited to %d turns", MaxTurns)

func (r *run) loop(ctx context.Context, a *language.Activity, in *scope) error {
	chosen, err := r.choose(ctx, a, in, "", task.items)
	items, _ := chosen.([]any)
	turn := func(n int, in *scope) error {
		if a.Range != nil {
			return r.turn(ctx, a, in, n, items[n], items[n])
		}
		return r.turn(ctx, a, in, n, int64(n), items[n])
	}
	if a.Kind == language.Parfor && err == nil {
		return r.together(a, in, len(items), min(a.Parallel, in.width), turn)
	}
	for n := 0; err == nil && n < len(items); n++ {
		err = turn(n, in)
	}
	return err
}

// together runs branches, so many at one time, and takes them up in order. One that has to wait keeps its turn, so the
// next pass finds the same ones under way. After a failure those that have begun still end, so that resuming need not redo them.
func (r *run) together(a *language.Activity, in *scope, count, width int, run func(int, *scope) error) error {
	logs, outcomes := make([]*log, count), make([]error, count)
	var next atomic.Int64
	var group sync.WaitGroup
	for range min(width, count) {
		group.Go(func() {
			for n := int(next.Add(1) - 1); n < count; n = int(next.Add(1) - 1) {
				branch := in.branch(min(width, count))
				outcomes[n] = run(n, branch)
				if logs[n] = branch.log; outcomes[n] != nil && !r.halted.Load() && !r.replayed {
					return
				}
			}
		})
	}
	group.Wait()

	var until time.Time
	var failure, other error
	for _, err := range outcomes {
		if at, waits := asWait(err); waits {
			until = iso8601.Sooner(until, at)
		} else if errors.As(err, new(*stepError)) {
			failure = cmp.Or(failure, err)
		} else {
			other = cmp.Or(other, err)
		}
	}
	if !until.IsZero() {
		return waitUntil(until)
	} else if err := cmp.Or(failure, other); err != nil {
		return err
	} else if clash := in.merge(logs); clash != "" {
		return r.refuse(a, "%s", language.Clash(clash))
	}
	return nil
}

// branch returns the number of the first whose condition holds, or nil.
func (t task) branch() (_ any, err error) {
	var test any
	if t.activity.Code != nil {
		if test, err = t.evaluate(*t.activity.Code); err != nil {
			return nil, err
		}
	}
	for i, child := range t.activity.Children {
		if child.When == nil {
			return int64(i), nil
		}
		v, err := t.with(language.Test, test).evaluate(*child.When)
		if err != nil {
			return nil, err
		}
		// The case of a test is a value for that to be, unless it is a condition.
		holds := truth(v)
		if _, isCondition := v.(bool); t.activity.Code != nil && (!isCondition || script.TypeOf(test) == script.Boolean && len(child.When.Uses) == 0) {
			holds = reflect.DeepEqual(asNumber(v), asNumber(test))
		}
		if holds {
			return int64(i), nil
		}
	}
	return nil, nil
}

func asNumber(v any) any {
	if n, ok := v.(int64); ok {
		return float64(n)
	}
	return v
}

// truth is as a script has it.
func truth(v any) bool {
	switch v := v.(type) {
	case script.Table:
		return v.Rows > 0
	case []any:
		return len(v) > 0
	case map[string]any:
		return len(v) > 0
	}
	return v != nil && v != script.TypeOf(v).Zero()
}

// items returns what a loop goes through.
func (t task) items() (v any, err error) {
	a := t.activity
	switch {
	case a.Range != nil:
		return t.numbers()
	case a.Code == nil:
		v, err = a.Settings["items"].Fill(t.filler().For(""))
	default:
		// Starlark knows what the items of each kind of value are. Those that the body does not name need not be stored.
		listing, item := *a.Code, "None"
		if a.As != "" {
			item = "_"
		}
		listing.Text = fmt.Sprintf("[%s for _, __ in __zip__((%s\n), __range__(%d))]", item, a.Code.Text, MaxTurns+1)
		v, err = t.evaluate(listing)
	}
	if items, _ := v.([]any); len(items) > MaxTurns {
		return nil, retry.Final(errTurns)
	}
	return v, err
}

// numbers are those that C's for would count.
func (t task) numbers() (any, error) {
	var bounds [3]float64
	whole := true
	for i, code := range t.activity.Range {
		v, err := t.evaluate(*code)
		if err != nil {
			return nil, err
		}
		var ok bool
		if bounds[i], ok = asNumber(v).(float64); !ok || i == 2 && bounds[i] == 0 || !(math.Abs(bounds[i]) <= 1<<53) {
			return nil, retry.Final(errors.New("init, max and step must be numbers, and step must not be 0"))
		}
		whole = whole && (i == 1 || script.TypeOf(v) == script.Int)
	}
	init, most, stride := bounds[0], bounds[1], bounds[2]
	numbers := []any{}
	for x := init; (most-x)*stride > 0; x = init + float64(len(numbers))*stride {
		if len(numbers) == MaxTurns {
			return nil, retry.Final(errTurns)
		}
		if whole {
			numbers = append(numbers, int64(x))
		} else {
			numbers = append(numbers, x)
		}
	}
	return numbers, nil
}
