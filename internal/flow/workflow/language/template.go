package language

import (
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// An expression in a template starts with expressionStart and ends with a closing brace. A user who wants those two
// characters themselves writes escapedStart.
const (
	expressionStart = "${"
	escapedStart    = "$${"
)

// Template is a scalar, a list or a mapping with expressions in its text, each written ${like this}. Its structure is
// fixed before the expressions are evaluated, so their values can never add keys or items to it.
type Template struct {
	Line int

	shape shape

	// text is a scalar as the user typed it.
	text string
	// unquoted is true if the scalar had no quotes, so that it may stand for a number or a boolean.
	unquoted bool
	// parts is the scalar split into text and expressions. It is nil for ordinary text that does not contain expressionStart.
	parts []part

	// items are the items of a list, or the values of a mapping. keys[i] is the key of a mapping's items[i].
	items []*Template
	keys  []string
}

type shape int

const (
	nullShape shape = iota
	scalarShape
	listShape
	mappingShape
)

// part is one piece of a scalar: an expression if code is set, and otherwise text.
type part struct {
	text string
	code *script.Code
}

func yamlTemplate(value yamldoc.Value) *Template {
	t := &Template{Line: value.Line()}
	switch {
	case value.IsText():
		t.shape = scalarShape
		t.text = value.Text()
		t.unquoted = !value.Quoted()
	case value.IsList():
		t.shape = listShape
		for _, item := range value.List(yamldoc.MaxValues) {
			t.items = append(t.items, yamlTemplate(item))
		}
	case value.IsMapping():
		t.shape = mappingShape
		for _, pair := range value.Pairs(yamldoc.MaxValues) {
			t.addEntry(pair.Key, yamlTemplate(pair.Value))
		}
	}
	return t
}

// textTemplate returns an unquoted scalar, which may have expressions in it.
func textTemplate(text string, line int) *Template {
	return &Template{
		Line:     line,
		shape:    scalarShape,
		text:     text,
		unquoted: true,
	}
}

// expressionTemplate returns a scalar that consists of one expression, given without ${ and }.
func expressionTemplate(text string, line int) *Template {
	expression := part{code: newExpression(text, line)}
	return &Template{Line: line, shape: scalarShape, parts: []part{expression}}
}

func (t *Template) addEntry(key string, value *Template) {
	t.keys = append(t.keys, key)
	t.items = append(t.items, value)
}

// lookup returns a mapping's value for a key in any letter case, or nil.
func (t *Template) lookup(key string) *Template {
	for i, candidate := range t.keys {
		if strings.EqualFold(candidate, key) {
			return t.items[i]
		}
	}
	return nil
}

// splitIntoParts fills in t.parts from t.text. It returns false if an expression has no closing brace.
func (t *Template) splitIntoParts() bool {
	rest := t.text
	for rest != "" {
		before, after, found := strings.Cut(rest, expressionStart)
		if !found {
			t.parts = append(t.parts, part{text: rest})
			break
		}
		if text, isEscaped := strings.CutSuffix(before, "$"); isEscaped {
			t.parts = append(t.parts, part{text: text + expressionStart})
			rest = after
			continue
		}

		if before != "" {
			t.parts = append(t.parts, part{text: before})
		}
		end := indexOfClosingBrace(after)
		if end < 0 {
			return false
		}
		offset := len(t.text) - len(after)
		line := t.Line + strings.Count(t.text[:offset], "\n")
		t.parts = append(t.parts, part{code: newExpression(after[:end], line)})
		rest = after[end+1:]
	}
	return true
}

// indexOfClosingBrace returns the index of the brace that ends an expression, or -1. The text is what follows the
// expression's "${". Braces in string literals, and pairs of braces, are part of the expression.
func indexOfClosingBrace(text string) int {
	depth := 0
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '"', '\'':
			i = indexOfClosingQuote(text, i)
		case '{':
			depth++
		case '}':
			if depth == 0 {
				return i
			}
			depth--
		}
	}
	return -1
}

// indexOfClosingQuote returns the index of the quote that ends the string literal at text[start], or len(text).
func indexOfClosingQuote(text string, start int) int {
	quote := text[start]
	for i := start + 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++ // The next character is escaped.
		case quote:
			return i
		}
	}
	return len(text)
}

// unwrapExpression returns the inside of a text that consists of one ${expression}. It returns any other text as it
// is, with false.
func unwrapExpression(text string) (expression string, ok bool) {
	rest, hasStart := strings.CutPrefix(strings.TrimSpace(text), expressionStart)
	if !hasStart {
		return text, false
	}
	end := indexOfClosingBrace(rest)
	if end < 0 || end != len(rest)-1 {
		return text, false
	}
	return rest[:end], true
}

// soleExpression returns the expression of a scalar that is exactly one expression. For any other template it returns nil.
func (t *Template) soleExpression() *script.Code {
	if len(t.parts) != 1 {
		return nil
	}
	return t.parts[0].code
}

// expressions returns every expression in the template, at any depth.
func (t *Template) expressions() []*script.Code {
	var codes []*script.Code
	for _, part := range t.parts {
		if part.code != nil {
			codes = append(codes, part.code)
		}
	}
	for _, item := range t.items {
		codes = append(codes, item.expressions()...)
	}
	return codes
}

// Uses reports whether any expression in the template names the variable.
func (t *Template) Uses(name string) bool {
	for _, code := range t.expressions() {
		if slices.Contains(code.Uses, name) {
			return true
		}
	}
	return false
}

// Constant returns the text of a scalar that has no expressions. For any other template, or a nil one, ok is false.
func (t *Template) Constant() (text string, ok bool) {
	if t == nil || t.shape != scalarShape || len(t.expressions()) > 0 {
		return "", false
	}
	return t.text, true
}
