package yamldoc

import (
	"bytes"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
)

// Marshal writes v as YAML with the keys, order and values of its JSON form.
// The result means the same in YAML 1.1 and 1.2.
//
// The YAML library would take longer over a reply than all the rest of a plan does, so
// this writes the little of YAML that JSON needs. A fuzz test has the library read it back.
func Marshal(v any) ([]byte, error) {
	data, err := json.Marshal(v)
	if err != nil {
		return nil, err
	}
	w := writer{tokens: tokens{rest: data}, out: make([]byte, 0, len(data)*3/2)}
	w.value(0, false)
	return w.out, nil
}

type writer struct {
	tokens
	out []byte
}

// longestKey is short of the 1,024 characters within which a reader looks for the colon.
const longestKey = 1000

// value writes one whose entries are indented so far. One that follows a key starts on the next line, if it has any.
func (w *writer) value(indent int, afterKey bool) {
	token := w.next()
	opens := token[0] == '[' || token[0] == '{'
	if !opens || !w.more() {
		if afterKey {
			w.out = append(w.out, ' ')
		}
		w.scalar(token)
		w.out = append(w.out, '\n')
		return
	}
	if afterKey {
		w.out = append(w.out, '\n')
		w.indent(indent)
	}
	for {
		if token[0] == '[' {
			w.out = append(w.out, "- "...)
		} else {
			w.key(indent)
		}
		if w.value(indent+2, token[0] == '{'); !w.more() {
			return
		}
		w.indent(indent)
	}
}

func (w *writer) indent(width int) {
	for range width {
		w.out = append(w.out, ' ')
	}
}

func (w *writer) key(indent int) {
	start := len(w.out)
	if w.scalar(w.next()); len(w.out)-start > longestKey {
		w.out = append(slices.Insert(w.out, start, '?', ' '), '\n')
		w.indent(indent)
	}
	w.out = append(w.out, ':')
}

func (w *writer) scalar(token []byte) {
	switch first := token[0]; {
	case first == '[':
		w.out = append(w.out, "[]"...)
	case first == '{':
		w.out = append(w.out, "{}"...)
	case first == '"':
		w.text(unquote(token))
	case first <= '9' && bytes.ContainsAny(token, "eE"): // to YAML 1.1, 1e-7 is text
		f, _ := strconv.ParseFloat(string(token), 64)
		w.out = strconv.AppendFloat(w.out, f, 'f', -1, 64)
	default:
		w.out = append(w.out, token...)
	}
}

func (w *writer) text(text string) {
	if isPlainText(text) {
		w.out = append(w.out, text...)
	} else {
		w.out = strconv.AppendQuote(w.out, strings.ToValidUTF8(text, "\ufffd")) // each of Go's escapes is one of YAML's
	}
}

var keywords = []string{"y", "n", "yes", "no", "on", "off", "true", "false", "null"}

// isPlainText rests on this: numbers, dates and YAML's own markers never start with a letter or a slash.
func isPlainText(text string) bool {
	for i := range len(text) {
		c := text[i]
		isLetter, last := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z', i == len(text)-1
		if i == 0 && !isLetter && c != '/' || c < ' ' || c > '~' || c == ':' && (last || text[i+1] == ' ') || c == ' ' && (last || text[i+1] == '#') {
			return false
		}
	}
	return len(text) > len("false") || text != "" && !slices.Contains(keywords, strings.ToLower(text))
}
