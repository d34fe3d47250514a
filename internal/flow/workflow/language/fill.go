package language

import (
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// Filler says how to turn a Template into a value.
type Filler struct {
	// Evaluate returns the value of one expression.
	Evaluate func(script.Code) (any, error)
	// FormatValue, if set, formats the value of an expression that is part of a longer text. before is the text in front
	// of the value, so that a value in the query of a URL can be escaped, for example. The default is script.Format.
	FormatValue func(before string, value any) (string, error)
	// ParseUnquoted, if set, parses a scalar that has no quotes and no expressions. By default such a scalar is text.
	ParseUnquoted func(string) any
}

// ParseScalar parses unquoted text as a number or a boolean if it looks like one, and otherwise returns the text.
func ParseScalar(text string) any {
	if number, ok := script.ParseNumber(text); ok {
		return number
	}
	switch strings.ToLower(text) {
	case "true":
		return true
	case "false":
		return false
	default:
		return text
	}
}

// ForType returns a filler for a value of the given type. It recognizes numbers and booleans, unless the type holds text.
func (f Filler) ForType(valueType script.Type) Filler {
	if !valueType.IsText() {
		f.ParseUnquoted = ParseScalar
	}
	return f
}

// Fill evaluates the template's expressions, and returns the resulting value. A scalar that consists of one expression
// has the type of that expression's value. A nil template gives nil.
func (t *Template) Fill(filler Filler) (any, error) {
	state := &fillState{filler: filler}
	return state.fill(t)
}

// fillState is the state of one call of Fill.
type fillState struct {
	filler Filler
	// size adds up the values of all expressions, which together must stay within script.MaxValueBytes.
	size script.Size
}

func (s *fillState) fill(t *Template) (any, error) {
	if t == nil {
		return nil, nil
	}
	switch t.shape {
	case scalarShape:
		return s.fillScalar(t)
	case listShape:
		return s.fillList(t)
	case mappingShape:
		return s.fillMapping(t)
	default:
		return nil, nil
	}
}

func (s *fillState) fillList(t *Template) (any, error) {
	items := make([]any, len(t.items))
	for i, item := range t.items {
		value, err := s.fill(item)
		if err != nil {
			return nil, err
		}
		items[i] = value
	}
	return items, nil
}

func (s *fillState) fillMapping(t *Template) (any, error) {
	entries := make(map[string]any, len(t.items))
	for i, item := range t.items {
		value, err := s.fill(item)
		if err != nil {
			return nil, err
		}
		entries[t.keys[i]] = value
	}
	return entries, nil
}

func (s *fillState) fillScalar(t *Template) (any, error) {
	if code := t.soleExpression(); code != nil {
		return s.evaluate(code)
	}
	if t.unquoted && s.filler.ParseUnquoted != nil && !strings.Contains(t.text, expressionStart) {
		return s.filler.ParseUnquoted(t.text), nil
	}
	if t.parts == nil {
		return t.text, nil
	}

	var text strings.Builder
	for _, part := range t.parts {
		next, err := s.formatPart(part, text.String())
		if err != nil {
			return nil, err
		}
		text.WriteString(next)

		// s.size is not enough to limit the text, because s.size counts a number as one byte.
		if text.Len() > script.MaxValueBytes {
			return nil, invalidAt(t.Line, "the text is longer than the limit of a value")
		}
	}
	return text.String(), nil
}

// formatPart returns the text of one part of a scalar. before is the text of the earlier parts.
func (s *fillState) formatPart(p part, before string) (string, error) {
	if p.code == nil {
		return p.text, nil
	}
	value, err := s.evaluate(p.code)
	if err != nil {
		return "", err
	}
	if s.filler.FormatValue != nil {
		return s.filler.FormatValue(before, value)
	}
	return script.Format(value), nil
}

func (s *fillState) evaluate(code *script.Code) (any, error) {
	value, err := s.filler.Evaluate(*code)
	if err != nil {
		return nil, err
	}
	if err := s.size.Add(value); err != nil {
		return nil, invalidAt(code.Line, err.Error())
	}
	return value, nil
}

func invalidAt(line int, text string) error {
	return fault.FromIssues(fault.Invalid, fault.Issue{Line: line, Text: text})
}

// constantValue converts a template that has no expressions to a value of the given type. In a template that has not
// been split into parts, "${" is ordinary text.
func (t *Template) constantValue(valueType script.Type) (any, error) {
	value, err := t.Fill(Filler{}.ForType(valueType))
	if err != nil {
		return nil, err
	}
	return valueType.Fit(value)
}

// ParseValue parses a value that the user has typed by itself, such as on the command line. A string, or the place of a
// file, is taken as it is. A value of any other type is read as YAML.
func ParseValue(valueType script.Type, text string) (any, error) {
	if valueType == script.String || valueType == script.DataHandler {
		return valueType.Fit(text)
	}
	doc, err := yamldoc.Parse([]byte(text))
	if err != nil {
		return nil, err
	}
	return yamlTemplate(doc.Root()).constantValue(valueType)
}
