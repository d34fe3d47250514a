package config

import (
	"fmt"
	"net/mail"
	"net/netip"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
)

// This file reads the kinds of value that appear in several sections of the configuration.

const (
	// maxEntries limits the length of a list or a mapping.
	maxEntries  = 1000
	maxURLBytes = 1000
)

// readOptional returns nil for a key that is left out, and otherwise what read returns for it.
func readOptional[T any](value yamldoc.Value, read func(yamldoc.Value) T) *T {
	if !value.Present() {
		return nil
	}
	return new(read(value))
}

// isWord reports whether a value, in any letter case, is the given lower-case word. It records no mistake for a list or a mapping.
func isWord(value yamldoc.Value, word string) bool {
	return value.IsText() && value.Word() == word
}

func isTrue(value yamldoc.Value) bool {
	return isWord(value, "true") || isWord(value, "yes")
}

func isFalse(value yamldoc.Value) bool {
	return isWord(value, "false") || isWord(value, "no")
}

// readBool returns false for a key that is left out.
func readBool(value yamldoc.Value) bool {
	word := value.OneOf("true", "false", "yes", "no")
	return word == "true" || word == "yes"
}

// readStrings reads a list of texts, or one text, without the white space around each.
func readStrings(list yamldoc.Value) []string {
	var texts []string
	for _, item := range list.List(maxEntries) {
		texts = append(texts, strings.TrimSpace(item.Text()))
	}
	return texts
}

// readDuration reads a duration between shortest and longest. It returns zero for a key that is left out.
func readDuration(value yamldoc.Value, shortest, longest time.Duration) time.Duration {
	duration := value.PositiveDuration().Std()
	if duration != 0 && (duration < shortest || duration > longest) {
		value.Fail("must be between %s and %s", iso8601.Duration(shortest), iso8601.Duration(longest))
	}
	return duration
}

// readSizeOrZero reads a size in GiB. Unlike Value.SizeGiB, it allows 0.
func readSizeOrZero(value yamldoc.Value) float64 {
	if isWord(value, "0") {
		return 0
	}
	return value.SizeGiB()
}

// readEmail reads a bare email address, with no name in front of it. It returns "" for a key that is left out.
func readEmail(value yamldoc.Value) string {
	text := value.Text()
	if text != "" && !isBareEmail(text) {
		value.Fail("%s is not an email address", fault.Quote(text))
	}
	return text
}

func isBareEmail(text string) bool {
	parsed, err := mail.ParseAddress(text)
	return err == nil && parsed.Address == text
}

// isWebURL reports whether an address is an http or https URL of at most maxURLBytes, with no credentials in it.
func isWebURL(address string) bool {
	parsed := document.ParseWebURL(address)
	return parsed != nil && parsed.User == nil && len(address) <= maxURLBytes
}

func readNetworks(list yamldoc.Value) []netip.Prefix {
	var networks []netip.Prefix
	for _, item := range list.List(maxEntries) {
		network, err := ParseNetwork(item.Text())
		if err != nil {
			item.Fail("%v", err)
			continue
		}
		networks = append(networks, network)
	}
	return networks
}

// ParseNetwork parses a network in CIDR form, or a single address.
func ParseNetwork(text string) (netip.Prefix, error) {
	text = strings.TrimSpace(text)
	if address, err := netip.ParseAddr(text); err == nil {
		return address.Prefix(address.BitLen())
	}

	network, err := netip.ParsePrefix(text)
	if err != nil {
		return netip.Prefix{}, fmt.Errorf("%s is not a network; write it like 10.1.0.0/16", fault.Quote(text))
	}
	return network.Masked(), nil
}
