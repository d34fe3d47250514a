package yamldoc

import (
	"bytes"
	"regexp"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
)

const (
	// maxParserMessageBytes is how much of the YAML library's message is shown. The message may quote the document.
	maxParserMessageBytes = 200

	// maxMistakeDistance is how many lines a common mistake may be from where the parser stopped.
	// A match that is further away is more likely to be part of some harmless text.
	maxMistakeDistance = 2

	// maxMistakeMatches bounds the search for each common mistake.
	maxMistakeMatches = 100
)

// These patterns match messages of the YAML library.
var (
	// parserMessage captures the line number, if there is one, and the rest of the message.
	parserMessage = regexp.MustCompile(`(?s)^yaml: (?:line (\d+): )?(.*)`)
	// unknownAnchor captures the anchor's name.
	unknownAnchor = regexp.MustCompile(`^unknown anchor '(.*)' referenced`)
)

// commonMistakes are the usual causes of the library's less helpful messages.
var commonMistakes = []struct {
	pattern *regexp.Regexp
	advice  string
}{
	{pattern: regexp.MustCompile("(?m)^```"), advice: "the line is a Markdown fence; remove it"},
	{pattern: regexp.MustCompile(`(?m)^[ \t]*(//|/\*)`), advice: "JSON has no comments, and YAML's start with #"},
	{pattern: regexp.MustCompile(`:\x{a0}`), advice: "a no-break space follows the colon; use a plain space"},
	{pattern: regexp.MustCompile(`(?m)^ *\t\s*[\w-]`), advice: "the line is indented with a tab; use spaces"},
}

// syntaxError turns an error of the YAML library into a refusal with a line number and, for a common mistake, advice.
func syntaxError(text []byte, err error) error {
	line, message := splitParserMessage(err.Error())
	if strings.Contains(message, "exceeded max depth") {
		return tooDeepAt("", line)
	}

	// The library gives no line for an unknown alias. Such an alias is usually meant as a file pattern, like *fits.
	if match := unknownAnchor.FindStringSubmatch(message); match != nil {
		offset := bytes.Index(text, []byte("*"+match[1]))
		line = lineAt(text, max(offset, 0))
		message += "; quote a value that starts with *"
	}

	if mistakeLine, advice := findCommonMistake(text, line); advice != "" {
		return invalidAt("", mistakeLine, "not valid YAML or JSON: %s", advice)
	}
	return invalidAt("", line, "not valid YAML or JSON: %s", fault.Truncate(message, maxParserMessageBytes))
}

// splitParserMessage takes apart a message like "yaml: line 3: did not find expected key". If it names no line, the line is 1.
func splitParserMessage(full string) (line int, message string) {
	match := parserMessage.FindStringSubmatch(full)
	if match == nil {
		return 1, full
	}
	line, err := strconv.Atoi(match[1])
	if err != nil {
		return 1, match[2]
	}
	return line, match[2]
}

// findCommonMistake looks near the line on which the parser stopped. The advice is empty if no mistake is found.
func findCommonMistake(text []byte, stoppedAt int) (line int, advice string) {
	for _, mistake := range commonMistakes {
		for _, match := range mistake.pattern.FindAllIndex(text, maxMistakeMatches) {
			line = lineAt(text, match[0])
			if line >= stoppedAt-maxMistakeDistance && line <= stoppedAt+maxMistakeDistance {
				return line, mistake.advice
			}
		}
	}
	return 0, ""
}
