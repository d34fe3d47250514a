package script

import (
	"fmt"
	"math"

	"go.starlark.net/lib/json"
	starlarkmath "go.starlark.net/lib/math"
	"go.starlark.net/starlark"
	"go.starlark.net/syntax"
)

// library holds what scripts may use in addition to Starlark's own functions. Nothing in it can reach a file, a
// network or a clock.
var library = starlark.StringDict{
	"math":       starlarkmath.Module,
	"json":       json.Module,
	"table":      starlark.NewBuiltin("table", newTable),
	"file":       starlark.NewBuiltin("file", newFile),
	"sum":        starlark.NewBuiltin("sum", sum),
	"round":      starlark.NewBuiltin("round", round),
	"separation": starlark.NewBuiltin("separation", separation),

	// The workflow engine wraps some of the user's expressions in code of its own. That code calls zip and range by
	// these names, because the user's variables may hide the names zip and range.
	"__zip__":   starlark.Universe["zip"],
	"__range__": starlark.Universe["range"],
}

// Each function below has the signature that Starlark requires of a built-in function. The number that is passed to
// UnpackPositionalArgs is how many of the arguments are required. For UnpackArgs, a ? after a name makes the argument optional.

// sum implements sum(items, start=0).
func sum(_ *starlark.Thread, builtin *starlark.Builtin, args starlark.Tuple, kwargs []starlark.Tuple) (starlark.Value, error) {
	var items starlark.Iterable
	var total starlark.Value = starlark.MakeInt(0)
	err := starlark.UnpackPositionalArgs(builtin.Name(), args, kwargs, 1, &items, &total)
	if err != nil {
		return nil, err
	}

	for item := range starlark.Elements(items) {
		total, err = starlark.Binary(syntax.PLUS, total, item)
		if err != nil {
			return nil, err
		}
	}
	return total, nil
}

// numberArg is a function's argument that may be an int or a float.
type numberArg float64

// Unpack implements starlark.Unpacker.
func (n *numberArg) Unpack(value starlark.Value) error {
	number, ok := starlark.AsFloat(value)
	if !ok {
		return fmt.Errorf("got %s, want a number", value.Type())
	}
	*n = numberArg(number)
	return nil
}

// round implements round(number), which returns an int, and round(number, digits), which returns a float.
// As in Python, a half is rounded to the even neighbour.
func round(_ *starlark.Thread, builtin *starlark.Builtin, args starlark.Tuple, kwargs []starlark.Tuple) (starlark.Value, error) {
	var number numberArg
	var digits int
	if err := starlark.UnpackPositionalArgs(builtin.Name(), args, kwargs, 1, &number, &digits); err != nil {
		return nil, err
	}

	scale := math.Pow10(digits)
	rounded := starlark.Float(math.RoundToEven(float64(number)*scale) / scale)
	if len(args) == 1 {
		return starlark.NumberToInt(rounded)
	}
	return rounded, nil
}

// separation implements separation(ra1, dec1, ra2, dec2), the angle between two positions on the sky. All angles are
// in degrees. ra is the right ascension and dec the declination, which are the sky's longitude and latitude.
// It uses Vincenty's formula, which is accurate at every angle.
func separation(_ *starlark.Thread, builtin *starlark.Builtin, args starlark.Tuple, kwargs []starlark.Tuple) (starlark.Value, error) {
	var ra1, dec1, ra2, dec2 numberArg
	if err := starlark.UnpackPositionalArgs(builtin.Name(), args, kwargs, 4, &ra1, &dec1, &ra2, &dec2); err != nil {
		return nil, err
	}

	const radiansPerDegree = math.Pi / 180
	sinDeltaRA, cosDeltaRA := math.Sincos(float64(ra2-ra1) * radiansPerDegree)
	sinDec1, cosDec1 := math.Sincos(float64(dec1) * radiansPerDegree)
	sinDec2, cosDec2 := math.Sincos(float64(dec2) * radiansPerDegree)

	sinAngle := math.Hypot(cosDec2*sinDeltaRA, cosDec1*sinDec2-sinDec1*cosDec2*cosDeltaRA)
	cosAngle := sinDec1*sinDec2 + cosDec1*cosDec2*cosDeltaRA
	return starlark.Float(math.Atan2(sinAngle, cosAngle) / radiansPerDegree), nil
}

// newFile implements file(place, name=""). If the name has folders in it, only the last part is kept.
func newFile(_ *starlark.Thread, builtin *starlark.Builtin, args starlark.Tuple, kwargs []starlark.Tuple) (starlark.Value, error) {
	var place, name string
	if err := starlark.UnpackArgs(builtin.Name(), args, kwargs, "place", &place, "name?", &name); err != nil {
		return nil, err
	}

	file := FileAt(place)
	if name != "" {
		file.Name = FileAt(name).Name
	}
	return fileValue(file), nil
}

// fileValue is a File as a script sees it. It implements starlark.HasAttrs, so a script can read f.name and f.place.
// Starlark calls Freeze to make a value immutable, which a fileValue already is. Truth is the value in a condition.
type fileValue File

func (f fileValue) String() string        { return f.Place }
func (fileValue) Type() string            { return string(DataHandler) }
func (fileValue) Freeze()                 {}
func (fileValue) Truth() starlark.Bool    { return true }
func (f fileValue) Hash() (uint32, error) { return starlark.String(f.Place).Hash() }
func (fileValue) AttrNames() []string     { return []string{"name", "place"} }

func (f fileValue) Attr(name string) (starlark.Value, error) {
	switch name {
	case "name":
		return starlark.String(f.Name), nil
	case "place":
		return starlark.String(f.Place), nil
	default:
		return nil, nil // This tells Starlark that there is no such attribute.
	}
}
