package notebook

import (
	"cmp"
	"encoding/json"
	"regexp"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/executable/container"
	"github.com/execplan/execplan/internal/model/document"
)

// maxLinkBytes limits the URL of a notebook, and the URL of its requirements.
const maxLinkBytes = 4096

// Read reads a notebook's spec. The link to the requirements may be relative to the notebook.
func (Kind) Read(fields *yamldoc.Fields) document.ExecutableSpec {
	spec := document.ExecutableSpec{Container: container.ReadCommon(fields)}
	spec.Source = readLink(fields.Get("notebook"), "")
	spec.Requirements = readLink(fields.Get("requirements"), spec.Source)
	spec.Mode = cmp.Or(fields.Get("mode").OneOf(document.Interactive, document.Batch), document.Interactive)
	spec.Parameters = readParameters(fields.Get("parameters"))
	return spec
}

func readLink(value yamldoc.Value, base string) string {
	text := value.Text()
	if strings.TrimSpace(text) == "" {
		return ""
	}

	link, err := Resolve(base, text)
	if err != nil {
		value.Fail("%v", err)
		return link
	}
	if len(link) > maxLinkBytes {
		value.FailOverLimit("is %d bytes long; the limit is %d", len(link), maxLinkBytes)
	}
	return link
}

var (
	// pythonName matches a letter or an underscore, followed by letters, digits and underscores, in any alphabet.
	pythonName     = regexp.MustCompile(`^[\pL_][\pL\p{Nd}_]*$`)
	pythonKeywords = strings.Fields(`False None True and as assert async await break class continue def del elif else except
		finally for from global if import in is lambda nonlocal not or pass raise return try while with yield`)

	// writtenNumber matches numbers as people write them, including forms that JSON lacks, such as +3 and .5.
	// It does not match 007, which is more likely a name.
	writtenNumber = regexp.MustCompile(`^[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d{1,3})?$`)
	// decimalParts captures the sign of a number, and the digits before and after its point.
	decimalParts = regexp.MustCompile(`^(-?)(\d*)\.(\d*)`)
)

// readParameters reads a mapping from Python variables to their values. Each value keeps the type that it is written with.
func readParameters(value yamldoc.Value) json.RawMessage {
	pairs := value.Pairs(container.MaxArguments)
	if len(pairs) == 0 {
		return nil
	}

	for _, pair := range pairs {
		if !pythonName.MatchString(pair.Key) || slices.Contains(pythonKeywords, pair.Key) {
			pair.Value.Fail("%s cannot be the name of a variable", fault.Quote(pair.Key))
		}
	}
	return value.JSON(typedScalar)
}

// typedScalar returns the boolean or the number that a scalar stands for. ok is false if it is neither, or is in quotes.
func typedScalar(text string, quoted bool) (value any, ok bool) {
	if quoted {
		return nil, false
	}

	switch strings.ToLower(text) {
	case "true":
		return true, true
	case "false":
		return false, true
	}
	if writtenNumber.MatchString(text) {
		return toJSONNumber(text), true
	}
	return nil, false
}

// toJSONNumber rewrites a number in the form that JSON requires.
// It works on the text, because a float would lose the last digits of a long identifier.
func toJSONNumber(text string) json.Number {
	text = strings.TrimPrefix(text, "+")
	match := decimalParts.FindStringSubmatch(text)
	if match == nil {
		return json.Number(text)
	}

	sign := match[1]
	whole := cmp.Or(match[2], "0")
	fraction := cmp.Or(match[3], "0")
	exponent := text[len(match[0]):]
	return json.Number(sign + whole + "." + fraction + exponent)
}
