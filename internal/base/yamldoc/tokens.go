package yamldoc

import (
	"bytes"
	"encoding/json"
)

// jsonScanner splits text into tokens. The text must be valid JSON, because the scanner checks nothing.
// It exists because json.Decoder.Token takes ten times as long.
//
// A token is a bracket or a scalar. Commas and colons are skipped like white space.
type jsonScanner struct {
	// rest is the text that is not yet read.
	rest []byte
	// line is the line of the token that was read last.
	line int
}

// peek skips to the next token, and returns its first byte.
func (s *jsonScanner) peek() byte {
	for {
		switch s.rest[0] {
		case '\n':
			s.line++
		case ' ', '\t', '\r', ',', ':':
		default:
			return s.rest[0]
		}
		s.rest = s.rest[1:]
	}
}

// more reports whether the current array or object has another element. If it has none, more reads its closing bracket.
func (s *jsonScanner) more() bool {
	first := s.peek()
	if first == ']' || first == '}' {
		s.rest = s.rest[1:]
		return false
	}
	return true
}

// next reads an opening bracket or a scalar, and returns it as it is written.
func (s *jsonScanner) next() []byte {
	var length int
	switch s.peek() {
	case '[', '{':
		length = 1
	case '"':
		length = stringLength(s.rest)
	default:
		length = literalLength(s.rest)
	}

	token := s.rest[:length]
	s.rest = s.rest[length:]
	return token
}

// stringLength returns the length, with both quotes, of the string at the start of text.
func stringLength(text []byte) int {
	i := 1
	for text[i] != '"' {
		if text[i] == '\\' {
			i++ // The escaped character may be a quote.
		}
		i++
	}
	return i + 1
}

// literalLength returns the length of the number, true, false or null at the start of text.
func literalLength(text []byte) int {
	length := bytes.IndexAny(text, ",]} \t\r\n")
	if length < 0 {
		return len(text)
	}
	return length
}

// unquote returns the text that a string token stands for.
func unquote(token []byte) string {
	if bytes.IndexByte(token, '\\') < 0 {
		return string(token[1 : len(token)-1])
	}
	var text string
	_ = json.Unmarshal(token, &text) // The token is valid JSON, so this cannot fail.
	return text
}
