package language

import (
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// Template is a value with expressions in it, each written ${like this}. It is parsed before it is filled, so no value can add to its shape.
type Template struct {
	Line int

	shape shape
	// text is a scalar as it was typed. If it is plain, it may stand for a number or a boolean.
	text  string
	plain bool
	parts []part
	// items are those of a list, or of a mapping with these keys.
	keys  []string
	items []*Template
}

type shape int

const (
	null shape = iota
	scalar
	list
	mapping
)

// part is some text, or else an expression.
type part struct {
	text string
	code *script.Code
}

const marker = "${"

func templateOf(v yamldoc.Value) *Template {
	t := &Template{Line: v.Line()}
	switch {
	case v.IsText():
		t.shape, t.text, t.plain = scalar, v.Text(), !v.Quoted()
	case v.IsList():
		t.shape = list
		for _, item := range v.List(yamldoc.MaxValues) {
			t.items = append(t.items, templateOf(item))
		}
	case v.IsMapping():
		t.shape = mapping
		for _, pair := range v.Pairs(yamldoc.MaxValues) {
			t.keys, t.items = append(t.keys, pair.Key), append(t.items, templateOf(pair.Value))
		}
	}
	return t
}

func textTemplate(text string, line int) *Template {
	return &Template{Line: line, shape: scalar, text: text, plain: true}
}

func codeTemplate(text string, line int) *Template {
	return &Template{Line: line, shape: scalar, parts: []part{{code: expression(text, line)}}}
}

// split finds the expressions in a scalar. It reports false if one does not end.
func (t *Template) split() (closed bool) {
	for rest := t.text; rest != ""; {
		before, after, found := strings.Cut(rest, marker)
		if escaped, ok := strings.CutSuffix(before, "$"); ok && found {
			t.parts, rest = append(t.parts, part{text: escaped + marker}), after
			continue
		} else if before != "" {
			t.parts = append(t.parts, part{text: before})
		}
		end := closing(after)
		if !found || end < 0 {
			return !found
		}
		line := t.Line + strings.Count(t.text[:len(t.text)-len(after)], "\n")
		t.parts, rest = append(t.parts, part{code: expression(after[:end], line)}), after[end+1:]
	}
	return true
}

// closing returns where the brace is that ends an expression.
func closing(text string) int {
	var quote byte
	for i, depth := 0, 0; i < len(text); i++ {
		switch c := text[i]; {
		case quote != 0 && c == '\\':
			i++
		case quote != 0 && c == quote:
			quote = 0
		case quote != 0:
		case c == '"' || c == '\'':
			quote = c
		case c == '{':
			depth++
		case c == '}' && depth == 0:
			return i
		case c == '}':
			depth--
		}
	}
	return -1
}

// whole returns the one expression that a template is, if it is no more.
func (t *Template) whole() *script.Code {
	if len(t.parts) == 1 {
		return t.parts[0].code
	}
	return nil
}

// codes returns every expression in it.
func (t *Template) codes() (all []*script.Code) {
	for _, p := range t.parts {
		if p.code != nil {
			all = append(all, p.code)
		}
	}
	for _, item := range t.items {
		all = append(all, item.codes()...)
	}
	return all
}

// Uses reports whether any expression in it names a variable.
func (t *Template) Uses(name string) bool {
	return slices.ContainsFunc(t.codes(), func(c *script.Code) bool { return slices.Contains(c.Uses, name) })
}

// Constant returns the text of a scalar that has no expression in it. t may be nil.
func (t *Template) Constant() (_ string, ok bool) {
	if t == nil || t.shape != scalar || t.codes() != nil {
		return "", false
	}
	return t.text, true
}

// Filler says how to fill a template.
type Filler struct {
	Evaluate func(script.Code) (any, error)
	// Join, if set, returns what stands for a value that follows some text.
	Join func(before string, v any) (string, error)
	// Plain, if set, returns what a scalar without quotes is. Otherwise it is text.
	Plain func(string) any
}

// Guess is a Plain that knows numbers and booleans.
func Guess(text string) any {
	if number, ok := script.Number(text); ok {
		return number
	} else if word := strings.ToLower(text); word == "true" || word == "false" {
		return word == "true"
	}
	return text
}

// For returns the filler of a value that is to be of a type.
func (f Filler) For(t script.Type) Filler {
	if !t.IsText() {
		f.Plain = Guess
	}
	return f
}

// Fill returns the value. A scalar that is just one expression has that one's type. t may be nil, and then so is the value.
func (t *Template) Fill(f Filler) (any, error) {
	var size script.Size
	evaluate := f.Evaluate
	f.Evaluate = func(code script.Code) (any, error) {
		v, err := evaluate(code)
		if tooLarge := size.Add(v); err == nil && tooLarge != nil {
			return nil, fault.At(fault.Invalid, fault.Issue{Line: code.Line, Text: tooLarge.Error()})
		}
		return v, err
	}
	return t.fill(f)
}

func (t *Template) fill(f Filler) (_ any, err error) {
	switch {
	case t == nil || t.shape == null:
		return nil, nil
	case t.whole() != nil:
		return f.Evaluate(*t.whole())
	case t.shape == scalar:
		return t.fillText(f)
	}
	items, entries := make([]any, len(t.items)), map[string]any{}
	for i, item := range t.items {
		if items[i], err = item.fill(f); err != nil {
			return nil, err
		} else if t.shape == mapping {
			entries[t.keys[i]] = items[i]
		}
	}
	if t.shape == mapping {
		return entries, nil
	}
	return items, nil
}

func (t *Template) fillText(f Filler) (any, error) {
	if t.plain && f.Plain != nil && !strings.Contains(t.text, marker) {
		return f.Plain(t.text), nil
	} else if t.parts == nil {
		return t.text, nil
	}
	var text strings.Builder
	for _, p := range t.parts {
		if p.code != nil {
			v, err := f.Evaluate(*p.code)
			if p.text = script.Text(v); err == nil && f.Join != nil {
				p.text, err = f.Join(text.String(), v)
			}
			if err != nil {
				return nil, err
			}
		}
		if text.WriteString(p.text); text.Len() > script.MaxValueBytes { // a number is far longer as text than Fill has counted
			return nil, fault.At(fault.Invalid, fault.Issue{Line: t.Line, Text: "the text is longer than the limit of a value"})
		}
	}
	return text.String(), nil
}

// constant returns the value of a template that has not been split, as one of a type.
func (t *Template) constant(kind script.Type) (any, error) {
	v, err := t.Fill(Filler{}.For(kind))
	if err != nil {
		return nil, err
	}
	return kind.Fit(v)
}

// ParseValue reads a value that was typed by itself: as it is for text, and else as YAML.
func ParseValue(kind script.Type, text string) (any, error) {
	if kind == script.String || kind == script.DataHandler {
		return kind.Fit(text)
	}
	doc, err := yamldoc.Parse([]byte(text))
	if err != nil {
		return nil, err
	}
	return templateOf(doc.Root()).constant(kind)
}
