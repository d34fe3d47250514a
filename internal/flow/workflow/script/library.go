package script

import (
	"fmt"
	"math"
	"slices"

	"go.starlark.net/lib/json"
	starmath "go.starlark.net/lib/math"
	"go.starlark.net/starlark"
	"go.starlark.net/syntax"
)

// library is what scripts have beside Starlark's own functions. None of it reaches a file, a network or a clock.
var library = starlark.StringDict{
	"math": starmath.Module, "json": json.Module,
	"table": starlark.NewBuiltin("table", newTable), "file": starlark.NewBuiltin("file", newFile),
	"sum": starlark.NewBuiltin("sum", sum), "round": starlark.NewBuiltin("round", round), "separation": starlark.NewBuiltin("separation", separation),
	// These are for code that we write around a user's, whose variables may hide the usual names.
	"__zip__": starlark.Universe["zip"], "__range__": starlark.Universe["range"],
}

func sum(_ *starlark.Thread, b *starlark.Builtin, args starlark.Tuple, named []starlark.Tuple) (total starlark.Value, err error) {
	var items starlark.Iterable
	total = starlark.MakeInt(0)
	if err := starlark.UnpackPositionalArgs(b.Name(), args, named, 1, &items, &total); err != nil {
		return nil, err
	}
	for item := range starlark.Elements(items) {
		if total, err = starlark.Binary(syntax.PLUS, total, item); err != nil {
			return nil, err
		}
	}
	return total, nil
}

// number is an argument that may be an int or a float.
type number float64

func (n *number) Unpack(v starlark.Value) error {
	f, ok := starlark.AsFloat(v)
	if *n = number(f); !ok {
		return fmt.Errorf("got %s, want a number", v.Type())
	}
	return nil
}

func round(_ *starlark.Thread, b *starlark.Builtin, args starlark.Tuple, named []starlark.Tuple) (starlark.Value, error) {
	var x number
	var digits int
	if err := starlark.UnpackPositionalArgs(b.Name(), args, named, 1, &x, &digits); err != nil {
		return nil, err
	}
	rounded := starlark.Float(math.RoundToEven(float64(x)*math.Pow10(digits)) / math.Pow10(digits))
	if len(args) == 1 {
		return starlark.NumberToInt(rounded)
	}
	return rounded, nil
}

// separation is the angle between two positions, all in degrees, by Vincenty's formula, which is exact at every angle.
func separation(_ *starlark.Thread, b *starlark.Builtin, args starlark.Tuple, named []starlark.Tuple) (starlark.Value, error) {
	var ra1, dec1, ra2, dec2 number
	if err := starlark.UnpackPositionalArgs(b.Name(), args, named, 4, &ra1, &dec1, &ra2, &dec2); err != nil {
		return nil, err
	}
	const degree = math.Pi / 180
	sin, cos := math.Sincos(float64(ra2-ra1) * degree)
	sin1, cos1 := math.Sincos(float64(dec1) * degree)
	sin2, cos2 := math.Sincos(float64(dec2) * degree)
	return starlark.Float(math.Atan2(math.Hypot(cos2*sin, cos1*sin2-sin1*cos2*cos), sin1*sin2+cos1*cos2*cos) / degree), nil
}

// fileValue is a File in a script.
type fileValue File

func newFile(_ *starlark.Thread, b *starlark.Builtin, args starlark.Tuple, named []starlark.Tuple) (starlark.Value, error) {
	var place, name string
	err := starlark.UnpackArgs(b.Name(), args, named, "place", &place, "name?", &name)
	f := FileAt(place)
	if name != "" {
		f.Name = FileAt(name).Name
	}
	return fileValue(f), err
}

func (f fileValue) String() string        { return f.Place }
func (fileValue) Type() string            { return string(DataHandler) }
func (fileValue) Freeze()                 {}
func (fileValue) Truth() starlark.Bool    { return true }
func (f fileValue) Hash() (uint32, error) { return starlark.String(f.Place).Hash() }
func (fileValue) AttrNames() []string     { return []string{"name", "place"} }

func (f fileValue) Attr(name string) (starlark.Value, error) {
	if i := slices.Index(f.AttrNames(), name); i >= 0 {
		return starlark.String([]string{f.Name, f.Place}[i]), nil
	}
	return nil, nil
}
