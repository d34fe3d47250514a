package container

import (
	"strings"

	"github.com/kballard/go-shellquote"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
)

// readArguments reads a list of words, or one line that it splits into words as a shell would.
// The result is nil only if the value is absent, because an empty entrypoint differs from a missing one.
func readArguments(value yamldoc.Value) []string {
	if !value.Present() {
		return nil
	}

	words := []string{}
	if value.IsText() {
		return append(words, splitCommandLine(value)...)
	}
	for _, item := range value.List(MaxArguments) {
		words = append(words, item.Literal())
	}
	return words
}

func splitCommandLine(value yamldoc.Value) []string {
	line := strings.TrimSpace(value.Text())
	words, err := shellquote.Split(line)
	isPlain := err == nil && !needsShell(line)
	if !isPlain {
		value.Fail(`%s needs a shell to read it; write a list, such as [/bin/sh, -c, "..."]`, fault.Quote(line))
	}
	return words
}

// needsShell reports whether a command line has an operator or a wildcard that is neither quoted nor escaped.
func needsShell(line string) bool {
	var openQuote rune
	escaped := false
	for _, char := range line {
		switch {
		case escaped:
			escaped = false
		case char == '\\' && openQuote != '\'':
			escaped = true
		case char == openQuote:
			openQuote = 0
		case openQuote != 0:
			// Anything may stand between quotes.
		case char == '"' || char == '\'':
			openQuote = char
		case strings.ContainsRune("|&;<>$`*?\n", char):
			return true
		}
	}
	return false
}

// readEnvironment reads a mapping, or a list of NAME=value. It returns nil if there are no variables.
func readEnvironment(value yamldoc.Value) map[string]string {
	var variables map[string]string
	if value.IsMapping() {
		for _, pair := range value.Pairs(MaxArguments) {
			variables = addVariable(variables, pair.Key, pair.Value.Literal(), pair.Value)
		}
		return variables
	}

	for _, item := range value.List(MaxArguments) {
		name, text, found := strings.Cut(item.Text(), "=")
		if !found {
			item.Fail("write NAME=value, or make the environment a mapping")
			continue
		}
		variables = addVariable(variables, name, text, item)
	}
	return variables
}

// addVariable adds one variable to a map that may be nil, and returns the map. blamed is the value on which mistakes are recorded.
func addVariable(variables map[string]string, name, text string, blamed yamldoc.Value) map[string]string {
	if _, exists := variables[name]; exists {
		blamed.Fail("duplicate variable %s", fault.Quote(name))
	}
	if name == "" || strings.ContainsAny(name, "=\x00") {
		blamed.Fail("%s is not the name of a variable", fault.Quote(name))
	}

	if variables == nil {
		variables = map[string]string{}
	}
	variables[name] = text
	return variables
}
