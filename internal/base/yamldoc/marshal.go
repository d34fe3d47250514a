package yamldoc

import (
	"bytes"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
)

const (
	// indentStep is the number of spaces that each level of nesting adds.
	indentStep = 2

	// maxImplicitKeyBytes is safely below the 1,024 characters within which a YAML reader looks for the colon after a key.
	maxImplicitKeyBytes = 1000
)

// Marshal writes value as YAML, with the keys, order and values of its JSON form.
// The result means the same in YAML 1.1 and 1.2.
//
// The YAML library would take longer to write a reply than the planner takes to make the plan. So this function writes
// by hand the small part of YAML that JSON needs. A fuzz test checks that the library reads the result back.
func Marshal(value any) ([]byte, error) {
	data, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	w := yamlWriter{
		source: jsonScanner{rest: data},
		out:    make([]byte, 0, len(data)*3/2), // The YAML is longer than the JSON, because it is indented.
	}
	w.writeValue(0, false)
	return w.out, nil
}

// yamlWriter reads JSON from source, and appends it to out as YAML in block style: with indentation instead of brackets.
type yamlWriter struct {
	source jsonScanner
	out    []byte
}

// writeValue writes the next value, and ends its last line. indent is the indentation of the value's items or entries.
// afterKey says that the current line ends in a key and its colon.
func (w *yamlWriter) writeValue(indent int, afterKey bool) {
	token := w.source.next()
	isList := token[0] == '['
	isMapping := token[0] == '{'
	hasContent := (isList || isMapping) && w.source.more()

	if !hasContent {
		if afterKey {
			w.out = append(w.out, ' ')
		}
		w.writeScalar(token)
		w.out = append(w.out, '\n')
		return
	}

	if afterKey {
		w.out = append(w.out, '\n')
		w.writeIndent(indent)
	}
	for {
		if isList {
			w.out = append(w.out, "- "...)
		} else {
			w.writeKey(indent)
		}
		w.writeValue(indent+indentStep, isMapping)
		if !w.source.more() {
			return
		}
		w.writeIndent(indent)
	}
}

func (w *yamlWriter) writeIndent(width int) {
	for range width {
		w.out = append(w.out, ' ')
	}
}

// writeKey writes the next key and its colon.
func (w *yamlWriter) writeKey(indent int) {
	start := len(w.out)
	w.writeScalar(w.source.next())

	// A long key needs YAML's explicit form, which has "? " before the key and the colon on the next line.
	if len(w.out)-start > maxImplicitKeyBytes {
		w.out = slices.Insert(w.out, start, '?', ' ')
		w.out = append(w.out, '\n')
		w.writeIndent(indent)
	}
	w.out = append(w.out, ':')
}

// writeScalar writes a value that fits on one line. An opening bracket stands for an empty list or mapping.
func (w *yamlWriter) writeScalar(token []byte) {
	switch token[0] {
	case '[':
		w.out = append(w.out, "[]"...)
	case '{':
		w.out = append(w.out, "{}"...)
	case '"':
		w.writeText(unquote(token))
	case 't', 'f', 'n': // The token is true, false or null.
		w.out = append(w.out, token...)
	default:
		w.writeNumber(token)
	}
}

// writeNumber writes a number without an exponent, because YAML 1.1 reads 1e-7 as text.
func (w *yamlWriter) writeNumber(token []byte) {
	if !bytes.ContainsAny(token, "eE") {
		w.out = append(w.out, token...)
		return
	}
	number, _ := strconv.ParseFloat(string(token), 64) // The token is a valid JSON number.
	w.out = strconv.AppendFloat(w.out, number, 'f', -1, 64)
}

func (w *yamlWriter) writeText(text string) {
	if !needsQuotes(text) {
		w.out = append(w.out, text...)
		return
	}
	// For valid UTF-8, every escape that Go writes means the same in YAML.
	w.out = strconv.AppendQuote(w.out, strings.ToValidUTF8(text, "\ufffd"))
}

// needsQuotes reports whether some YAML reader might misread text if it were written without quotes.
func needsQuotes(text string) bool {
	if text == "" {
		return true
	}
	// Numbers, dates and YAML's own markers never start with a letter or a slash.
	if !isASCIILetter(text[0]) && text[0] != '/' {
		return true
	}

	for i := range len(text) {
		char := text[i]
		isLast := i == len(text)-1
		switch {
		case char < ' ' || char > '~':
			return true // The character is not printable ASCII.
		case char == ':' && (isLast || text[i+1] == ' '):
			return true // The colon would end a key.
		case char == ' ' && (isLast || text[i+1] == '#'):
			return true // The space would be dropped, or would start a comment.
		}
	}
	return isKeyword(text)
}

func isASCIILetter(char byte) bool {
	return ('a' <= char && char <= 'z') || ('A' <= char && char <= 'Z')
}

// keywords are the words that YAML 1.1 reads as a boolean or as null.
var keywords = []string{"y", "n", "yes", "no", "on", "off", "true", "false", "null"}

const maxKeywordBytes = len("false")

func isKeyword(text string) bool {
	return len(text) <= maxKeywordBytes && slices.Contains(keywords, strings.ToLower(text))
}
