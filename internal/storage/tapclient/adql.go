package tapclient

import "strings"

// Null is how ADQL writes a missing value.
const Null = "NULL"

// Position says what kind of ADQL text surrounds a point in a query. That decides how a value must be written there.
type Position int

// These are the positions that a value can have.
const (
	InCode    Position = iota // The value needs a literal of its own, such as StringLiteral gives.
	InString                  // The value is part of a string literal, and needs EscapeString.
	InComment                 // The value must be left out, because a line break in it would end the comment.
)

// PositionAfter returns the position of a value that directly follows queryStart, which is the query's text up to the value.
func PositionAfter(queryStart string) Position {
	position := InCode
	for i := range len(queryStart) {
		rest := queryStart[i:]
		switch {
		case position == InCode && rest[0] == '\'':
			position = InString
		case position == InCode && strings.HasPrefix(rest, "--"):
			position = InComment
		case position == InString && rest[0] == '\'', position == InComment && rest[0] == '\n':
			position = InCode
		}
	}
	return position
}

// EscapeString returns text as it must be written inside a string literal.
func EscapeString(text string) string {
	return strings.ReplaceAll(text, "'", "''")
}

// StringLiteral returns text as a string literal, with its quotes.
func StringLiteral(text string) string {
	return "'" + EscapeString(text) + "'"
}

// NumberLiteral returns a number as it must be written after queryStart. The caller must have checked that number is numeric.
// After a minus sign the number is put in parentheses, because two minus signs would start a comment.
func NumberLiteral(queryStart, number string) string {
	if strings.HasSuffix(strings.TrimSpace(queryStart), "-") {
		return "(" + number + ")"
	}
	return number
}

// JoinLiterals returns the items of a list, as they stand between the parentheses after IN.
// ADQL has no empty list, so for no items it returns Null, which matches nothing.
func JoinLiterals(literals []string) string {
	if len(literals) == 0 {
		return Null
	}
	return strings.Join(literals, ", ")
}
