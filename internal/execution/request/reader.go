package request

import (
	"cmp"
	"encoding/json"
	"path"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
)

// reader collects the result while one request is read.
type reader struct {
	Reading
}

// refuse records a problem that makes the answer NO, although the request is well formed.
func (r *reader) refuse(code document.Code, issue fault.Issue) {
	r.Refusals = append(r.Refusals, document.Reason{Code: code, Path: issue.Path, Line: issue.Line, Text: issue.Text})
}

// warn records a remark that does not change the answer.
func (r *reader) warn(issue fault.Issue) {
	r.Warnings = append(r.Warnings, issue)
}

// readType reads a type that must be one of known. If the type is left out, fallback is used.
// Any other type is refused, and returned as it was written, with false.
func (r *reader) readType(value yamldoc.Value, fallback document.Type, known ...document.Type) (document.Type, bool) {
	text := value.Text()
	if found, ok := document.FindType(cmp.Or(text, string(fallback)), known...); ok {
		return found, true
	}

	names := make([]string, len(known))
	for i, knownType := range known {
		names[i] = knownType.Short()
	}
	if text == "" {
		r.refuse(document.Incomplete, value.Issue("is missing; the known types are %s", strings.Join(names, ", ")))
	} else {
		suggestion := yamldoc.Suggest(path.Base(text), names)
		r.refuse(document.UnknownType, value.Issue("unknown type %s; %s", fault.Quote(text), suggestion))
	}
	return document.Type(text), false
}

// readRequired reads a text, and refuses the request if the text is missing. wanted tells the user what to give.
func (r *reader) readRequired(value yamldoc.Value, wanted string) string {
	text := strings.TrimSpace(value.Text())
	if text == "" {
		r.refuse(document.Incomplete, value.Issue("is missing; give %s", wanted))
	}
	return text
}

// readList reads each item of a list. A single item may stand for a list of one.
func readList[T any](value yamldoc.Value, readItem func(yamldoc.Value) T) []T {
	var items []T
	for _, item := range value.List(MaxEntries) {
		items = append(items, readItem(item))
	}
	return items
}

// readCommaList reads a list of words. It reads "A,B" and [A, B] alike.
func readCommaList(value yamldoc.Value) []string {
	var words []string
	for _, item := range value.List(MaxEntries) {
		for part := range strings.SplitSeq(item.Text(), ",") {
			word := strings.TrimSpace(part)
			if word != "" {
				words = append(words, word)
			}
		}
	}
	return words
}

func readName(fields *yamldoc.Fields) string {
	value := fields.Get("name")
	name := value.Text()
	if len(name) > MaxNameBytes {
		value.FailOverLimit("is %d bytes long; the limit is %d", len(name), MaxNameBytes)
	}
	return name
}

// readBounds reads a minimum and a maximum. Either may be left out, and is then zero.
func readBounds[T cmp.Ordered](minValue, maxValue yamldoc.Value, read func(yamldoc.Value) T) (minimum, maximum T) {
	minimum = read(minValue)
	maximum = read(maxValue)

	var zero T
	if maximum != zero && minimum > maximum {
		minValue.Fail("the minimum %v is above the maximum %v in %s", minimum, maximum, maxValue.Path)
	}
	return minimum, maximum
}

// checkSize records a mistake on value if content, written as JSON, is larger than maxBytes.
// subject is what the message calls the content. It must be a plural, such as "the triggers and callouts".
func checkSize(value yamldoc.Value, subject string, maxBytes int, content any) {
	encoded, _ := json.Marshal(content) // Whatever was read from a document can be written again.
	if len(encoded) > maxBytes {
		const kib = 1024
		value.FailOverLimit("%s take %d KiB; the limit is %d KiB", subject, len(encoded)/kib+1, maxBytes/kib)
	}
}
