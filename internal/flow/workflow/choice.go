package workflow

import (
	"fmt"
	"math"
	"reflect"

	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// maxExactInteger is the bound up to which a float64 can hold every integer.
const maxExactInteger = 1 << 53

var (
	errTooManyIterations = finalErrorf("a loop is limited to %d turns", MaxIterations)
	errInvalidRange      = finalErrorf("init, max and step must be numbers, and step must not be 0")
)

// chooseBranch returns the index, as an int64, of the first branch of an if or a switch that applies. It returns nil if no branch applies.
func (a attempt) chooseBranch() (any, error) {
	test, err := a.evaluateTest()
	if err != nil {
		return nil, err
	}

	for i, branch := range a.activity.Children {
		applies, err := a.branchApplies(branch.When, test)
		if err != nil {
			return nil, err
		}
		if applies {
			return int64(i), nil
		}
	}
	return nil, nil
}

// evaluateTest returns the value of a switch's test. It returns nil if the activity has no test.
func (a attempt) evaluateTest() (any, error) {
	if a.activity.Code == nil {
		return nil, nil
	}
	return a.evaluate(*a.activity.Code)
}

// branchApplies evaluates the condition of one branch. A branch without a condition always applies.
func (a attempt) branchApplies(condition *script.Code, test any) (bool, error) {
	if condition == nil {
		return true, nil
	}
	value, err := a.withVariable(language.TestVariable, test).evaluate(*condition)
	if err != nil {
		return false, err
	}

	hasTest := a.activity.Code != nil
	if hasTest && isCaseLabel(condition, value, test) {
		return reflect.DeepEqual(intToFloat(value), intToFloat(test)), nil
	}
	return isTrue(value), nil
}

// isCaseLabel tells the two kinds of case in a switch apart. A label is a value that the test must equal, such as 3.
// Any other case is a condition, such as "_test > 3". value is what the case's code has evaluated to.
// A boolean value is a label only if the code uses no variable and the test is a boolean too, as in the label False.
func isCaseLabel(condition *script.Code, value, test any) bool {
	if script.TypeOf(value) != script.Boolean {
		return true
	}
	return script.TypeOf(test) == script.Boolean && len(condition.Uses) == 0
}

// testWhileCondition reports whether a while goes on to the iteration that has the given index.
func (a attempt) testWhileCondition(index int) (bool, error) {
	value, err := a.withVariable(language.CountVariable, int64(index)).evaluate(*a.activity.Code)
	if err != nil {
		return false, err
	}
	return isTrue(value), nil
}

// isTrue reports whether a value counts as true, by the same rules as in a script.
func isTrue(value any) bool {
	switch value := value.(type) {
	case nil:
		return false
	case script.Table:
		return value.Rows > 0
	case []any:
		return len(value) > 0
	case map[string]any:
		return len(value) > 0
	default:
		return value != script.TypeOf(value).Zero()
	}
}

// intToFloat converts an int64 to a float64, and returns any other value as it is.
func intToFloat(value any) any {
	if integer, ok := value.(int64); ok {
		return float64(integer)
	}
	return value
}

// listLoopItems returns the list of items that a for or a parfor goes through.
func (a attempt) listLoopItems() (any, error) {
	if a.activity.Range != nil {
		return a.listRange()
	}

	value, err := a.evaluateItems()
	if err != nil {
		return nil, err
	}
	items, _ := value.([]any)
	if len(items) > MaxIterations {
		return nil, errTooManyIterations
	}
	return value, nil
}

// evaluateItems returns the items of a loop over a YAML list or over the value of an expression.
func (a attempt) evaluateItems() (any, error) {
	if a.activity.Code == nil {
		return a.activity.Settings["items"].Fill(a.filler().ForType("")) // The empty type allows items of any type.
	}

	// Starlark knows what the items of each kind of value are, so the expression is put in a list comprehension.
	// If the loop has no variable for its item, the list holds None for each item, so that less is stored.
	element := "None"
	if a.activity.As != "" {
		element = "_"
	}
	// In the comprehension, _ is the item, and __ is the item's number, which is not used.
	// __zip__ and __range__ are zip and range, under names that no variable can hide. They stop the list one item past
	// MaxIterations, so that the caller sees when there are too many. The line break ends any comment at the end of the user's expression.
	listing := *a.activity.Code
	listing.Text = fmt.Sprintf("[%s for _, __ in __zip__((%s\n), __range__(%d))]", element, listing.Text, MaxIterations+1)
	return a.evaluate(listing)
}

// listRange returns the numbers of a counting loop. The user writes init, max and step, which are first, limit and stride here.
// The numbers go up to limit, or down if stride is negative. limit itself is left out.
// The numbers are ints if both first and stride are ints.
func (a attempt) listRange() (any, error) {
	first, firstIsInt, err := a.evaluateRangeNumber(a.activity.Range[0])
	if err != nil {
		return nil, err
	}
	limit, _, err := a.evaluateRangeNumber(a.activity.Range[1])
	if err != nil {
		return nil, err
	}
	stride, strideIsInt, err := a.evaluateRangeNumber(a.activity.Range[2])
	if err != nil {
		return nil, err
	}
	if stride == 0 {
		return nil, errInvalidRange
	}

	numbers := []any{}
	for {
		// Multiply, because adding the stride again and again would add up rounding errors.
		number := first + float64(len(numbers))*stride
		isBeforeLimit := (limit-number)*stride > 0 // This works for a stride of either sign.
		if !isBeforeLimit {
			return numbers, nil
		}
		if len(numbers) == MaxIterations {
			return nil, errTooManyIterations
		}

		if firstIsInt && strideIsInt {
			numbers = append(numbers, int64(number))
		} else {
			numbers = append(numbers, number)
		}
	}
}

// evaluateRangeNumber returns the value of a loop's init, max or step.
func (a attempt) evaluateRangeNumber(code *script.Code) (number float64, isInt bool, err error) {
	value, err := a.evaluate(*code)
	if err != nil {
		return 0, false, err
	}

	number, isNumber := intToFloat(value).(float64)
	if !isNumber || math.IsNaN(number) || math.Abs(number) > maxExactInteger {
		return 0, false, errInvalidRange
	}
	return number, script.TypeOf(value) == script.Int, nil
}
