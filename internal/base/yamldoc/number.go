package yamldoc

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
)

// maxNumber is low enough that a number still fits an int64 when it is converted to a smaller unit, such as from GiB to bytes.
const maxNumber = 1e9

// quantityPattern matches a decimal number and an optional unit of size, such as G, GB or GiB.
// It captures the number and the first letter of the unit.
var quantityPattern = regexp.MustCompile(`(?i)^([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?)[\s\x{a0}]*(?:([kmgtp])i?b?)?$`)

// gibPerUnit is keyed by the first letter of a unit. A number with no unit is in GiB.
var gibPerUnit = map[string]float64{
	"k": 1.0 / (1 << 20),
	"m": 1.0 / (1 << 10),
	"g": 1,
	"":  1,
	"t": 1 << 10,
	"p": 1 << 20,
}

// ParseNumber reads a decimal number that is not negative.
func ParseNumber(text string) (float64, error) {
	digits, unit, ok := splitQuantity(text)
	if !ok || unit != "" {
		return 0, fmt.Errorf("%s is not a number; write it like 2 or 0.5", fault.Quote(text))
	}
	return parseScaled(text, digits, 1)
}

// ParseSizeGiB reads a size and returns it in GiB. A number alone is in GiB, and 16G, 16GB and 16 GiB are all the same.
func ParseSizeGiB(text string) (float64, error) {
	digits, unit, ok := splitQuantity(text)
	if !ok {
		return 0, fmt.Errorf("%s is not a size; write a number of GiB, or a size like 512MiB or 1.5T", fault.Quote(text))
	}
	return parseScaled(text, digits, gibPerUnit[unit])
}

// splitQuantity returns the number in text, and the first letter of its unit in lower case.
func splitQuantity(text string) (digits, unit string, ok bool) {
	match := quantityPattern.FindStringSubmatch(strings.TrimSpace(text))
	if match == nil {
		return "", "", false
	}
	return match[1], strings.ToLower(match[2]), true
}

// parseScaled multiplies the number in digits by factor, and checks the range of the result. text is what the user wrote, for messages.
func parseScaled(text, digits string, factor float64) (float64, error) {
	// The digits are well formed, so ParseFloat fails only on overflow. It then returns an infinity, which is refused below.
	number, _ := strconv.ParseFloat(digits, 64)
	number *= factor

	if number < 0 {
		return 0, fmt.Errorf("%s is negative", fault.Quote(text))
	}
	if number > maxNumber {
		return 0, fmt.Errorf("%s is too large; the limit is %.0f", fault.Quote(text), maxNumber)
	}
	return number, nil
}
