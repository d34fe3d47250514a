package script_test

import (
	"testing"

	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/testkit"
)

func TestParseTypeIgnoresCaseAndSpaces(t *testing.T) {
	for text, want := range map[string]script.Type{
		"int":           script.Int,
		"STRING":        script.String,
		"votable":       script.VOTable,
		"map":           script.Dict,
		"double [ ]":    "double[]",
		"datahandler[]": "DataHandler[]",
		"integer":       "",
		"int[][]":       "",
		"[]":            "",
		"":              "",
	} {
		got, ok := script.ParseType(text)
		testkit.Equal(t, text, list{got, ok}, list{want, want != ""})
	}
}

func TestTypeOfEachKindOfValue(t *testing.T) {
	for want, value := range map[script.Type]any{
		"":            nil,
		"int":         int64(1),
		"double":      1.0,
		"boolean":     false,
		"String":      "1",
		"VOTable":     someTable,
		"DataHandler": someFile,
		"List":        list{},
		"Map":         dict{},
	} {
		testkit.Equal(t, "type", script.TypeOf(value), want)
	}
}

func TestPropertiesOfEachType(t *testing.T) {
	type properties struct {
		element                      script.Type
		isCollection, isList, isText bool
		zero                         any
	}
	for varType, want := range map[script.Type]properties{
		"int":         {zero: int64(0)},
		"double":      {zero: 0.0},
		"boolean":     {zero: false},
		"String":      {isText: true, zero: ""},
		"VOTable":     {},
		"DataHandler": {isText: true},
		"List":        {isCollection: true, isList: true, zero: list{}},
		"Map":         {isCollection: true, zero: dict{}},
		"int[]":       {element: "int", isCollection: true, isList: true, zero: list{}},
		"String[]":    {element: "String", isCollection: true, isList: true, isText: true, zero: list{}},
		"":            {isCollection: true},
	} {
		got := properties{isList: varType.IsList(), isText: varType.IsText(), zero: varType.Zero()}
		got.element, got.isCollection = varType.Element()
		testkit.Equal(t, string(varType), got, want)
	}
}

func TestFitConvertsWhatItSafelyCan(t *testing.T) {
	for _, test := range []struct {
		varType     script.Type
		value, want any
	}{
		{"int", int64(3), int64(3)},
		{"double", int64(3), 3.0},
		{"DataHandler", "images/m31.fits", someFile},
		{"VOTable", nil, nil},
		{"int[]", nil, nil},
		{"", someTable, someTable},
		{"List", list{int64(1), "a"}, list{int64(1), "a"}},
		{"double[]", list{}, list{}},
		{"double[]", list{int64(1), 2.5, nil}, list{1.0, 2.5, nil}},
		{"DataHandler[]", list{"images/m31.fits", someFile}, list{someFile, someFile}},
	} {
		got := testkit.Must(test.varType.Fit(test.value))
		testkit.Equal(t, string(test.varType), got, test.want)
	}
}

func TestFitSaysWhyAValueDoesNotFit(t *testing.T) {
	for _, test := range []struct {
		varType script.Type
		value   any
		want    string
	}{
		{"int", 3.0, `it must be of the type int, and is the double "3.0"`},
		{"String", int64(3), `it must be of the type String, and is the int "3"`},
		{"boolean", "true", `it must be of the type boolean, and is the String "true"`},
		{"String", someFile, `it must be of the type String, and is the DataHandler "images/m31.fits"`},
		{"Map", list{}, `it must be of the type Map, and is the List "[]"`},
		{"int[]", int64(1), `it must be of the type int[], and is the int "1"`},
		{"int[]", list{int64(1), "b"}, `item 1: it must be of the type int, and is the String "b"`},
	} {
		_, err := test.varType.Fit(test.value)
		testkit.Equal(t, string(test.varType), errorText(err), test.want)
	}
}

func TestFitDoesNotChangeTheListThatItIsGiven(t *testing.T) {
	given := list{int64(1)}
	testkit.Must(script.Type("double[]").Fit(given))
	testkit.Equal(t, "list", given, list{int64(1)})
}
