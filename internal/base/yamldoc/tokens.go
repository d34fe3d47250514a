package yamldoc

import (
	"bytes"
	"encoding/json"
)

// tokens takes apart text that is known to be valid JSON. json.Decoder's own Token takes ten times as long.
type tokens struct {
	rest []byte
	// line is that of the last token.
	line int
}

// peek returns the first byte of the next token. Commas and colons are no tokens.
func (t *tokens) peek() byte {
	for ; ; t.rest = t.rest[1:] {
		switch t.rest[0] {
		case '\n':
			t.line++
		case ' ', '\t', '\r', ',', ':':
		default:
			return t.rest[0]
		}
	}
}

// more reports whether the list or the object has another entry. If not, it takes the closing bracket.
func (t *tokens) more() bool {
	c := t.peek()
	if c == ']' || c == '}' {
		t.rest = t.rest[1:]
	}
	return c != ']' && c != '}'
}

// next returns an opening bracket, or a scalar as it is written.
func (t *tokens) next() (token []byte) {
	end := 1
	switch t.peek() {
	case '[', '{':
	case '"':
		for ; t.rest[end] != '"'; end++ {
			if t.rest[end] == '\\' {
				end++
			}
		}
		end++
	default:
		if end = bytes.IndexAny(t.rest, ",]} \t\r\n"); end < 0 {
			end = len(t.rest)
		}
	}
	token, t.rest = t.rest[:end], t.rest[end:]
	return token
}

// unquote returns the text that a token in quotes stands for.
func unquote(token []byte) string {
	if bytes.IndexByte(token, '\\') < 0 {
		return string(token[1 : len(token)-1])
	}
	var text string
	_ = json.Unmarshal(token, &text) // it is valid
	return text
}
