package script

import (
	"regexp"
	"strings"
)

// The workflow language comes from the Japanese Virtual Observatory, whose scripts are in Groovy, a language like Java.
// So users may try Groovy here too. This file recognizes Groovy, and tells the user what to write instead.

// groovyMethods are common in Groovy, and no Starlark value has them. Compile refuses a call to such a method,
// because the call would otherwise fail only when the script runs.
var groovyMethods = []string{"size", "length", "each", "equals", "toString", "put", "collect", "isEmpty"}

// groovyPatterns pairs each piece of Groovy syntax with what to write in Starlark.
var groovyPatterns = []struct {
	pattern *regexp.Regexp
	instead string
}{
	{regexp.MustCompile(`&&|\|\||![^=]`), "and, or and not for &&, || and !"},
	{regexp.MustCompile(`\b(true|false|null)\b`), "True, False and None"},
	{regexp.MustCompile(`\bprintln\b`), "print(x)"},
	{regexp.MustCompile(`^\s*(def|int|double|String|var|List|Map)\s+\w+\s*=`), "x = 1, with no def and no type"},
	{regexp.MustCompile(`\.(each|collect)\b`), "for x in items:"},
	{regexp.MustCompile(`(\)|else)\s*\{`), "a colon and an indented block in place of braces"},
	{regexp.MustCompile(`\.(size|length|isEmpty)\(`), "len(x)"},
	{regexp.MustCompile(`\.(equals|toString|put)\(`), "a == b, str(x) and m[key] = x"},
	{regexp.MustCompile(`\w(\+\+|--)`), "x += 1"},
	{regexp.MustCompile(`^\s*(//|/\*)`), "# before a comment"},
	{
		regexp.MustCompile(`^\s*import\b|\bnew\s+[A-Z]|\b(Math|System)\.`),
		"math.sqrt(x) and the like; for anything that needs a library, invoke a container",
	},
}

// stringLiteral matches text in quotes, which groovyAdvice ignores. The pattern does not match text in
// double quotes that has a $ in it, because Groovy would run the "${...}" there as code.
var stringLiteral = regexp.MustCompile(`"[^"$]*"|'[^']*'`)

// groovyAdvice says how to write a line of Groovy in Starlark. It returns "" if the line does not look like Groovy.
func groovyAdvice(line string) string {
	line = stringLiteral.ReplaceAllString(line, `""`)

	var advice []string
	for _, groovy := range groovyPatterns {
		if groovy.pattern.MatchString(line) {
			advice = append(advice, groovy.instead)
		}
	}
	if len(advice) == 0 {
		return ""
	}
	return "this looks like Groovy, and the language here is Starlark, a dialect of Python; write " +
		strings.Join(advice, ", and ")
}
