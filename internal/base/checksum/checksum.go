// Package checksum names and computes the checksums that storage systems keep of files.
package checksum

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"hash"
	"hash/adler32"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
)

// Algorithm is a way to compute a Sum.
type Algorithm string

// The supported algorithms.
const (
	Adler32 Algorithm = "adler32"
	MD5     Algorithm = "md5"
	SHA1    Algorithm = "sha1"
	SHA256  Algorithm = "sha256"
	SHA512  Algorithm = "sha512"
)

var constructors = map[Algorithm]func() hash.Hash{
	Adler32: func() hash.Hash { return adler32.New() },
	MD5:     md5.New,
	SHA1:    sha1.New,
	SHA256:  sha256.New,
	SHA512:  sha512.New,
}

// algorithmNamed accepts a name in any letter case, with or without hyphens. The result may be an unsupported algorithm.
func algorithmNamed(name string) Algorithm {
	name = strings.ToLower(strings.TrimSpace(name))
	return Algorithm(strings.ReplaceAll(name, "-", ""))
}

// New returns an empty hash of a supported algorithm.
func (a Algorithm) New() hash.Hash { return constructors[a]() }

// SumOf returns the checksum of the bytes that were written to a hash, which must come from a.New.
func (a Algorithm) SumOf(h hash.Hash) Sum {
	return Sum{Algorithm: a, Hex: hex.EncodeToString(h.Sum(nil))}
}

// FromHex returns the checksum that has these hexadecimal digits.
// It returns the zero Sum if the algorithm is not supported, or if the digits do not suit it.
func (a Algorithm) FromHex(digits string) Sum {
	if a == Adler32 && digits != "" {
		// Some storage systems drop the leading zeros.
		missing := max(hex.EncodedLen(adler32.Size)-len(digits), 0)
		digits = strings.Repeat("0", missing) + digits
	}
	return a.fromAllDigits(digits)
}

// fromAllDigits returns the zero Sum unless there are exactly as many digits as the algorithm produces.
func (a Algorithm) fromAllDigits(digits string) Sum {
	value, err := hex.DecodeString(digits)
	if err != nil {
		return Sum{}
	}
	return a.fromBytes(value)
}

// fromBytes returns the zero Sum unless the algorithm is supported and produces values of this length.
func (a Algorithm) fromBytes(value []byte) Sum {
	if constructors[a] == nil || len(value) != a.New().Size() {
		return Sum{}
	}
	return Sum{Algorithm: a, Hex: hex.EncodeToString(value)}
}

// Sum is a checksum. The zero Sum means that the checksum is not known.
type Sum struct {
	Algorithm Algorithm
	// Hex is the value in lower-case hexadecimal digits.
	Hex string
}

// Known reports whether s is not the zero Sum.
func (s Sum) Known() bool { return s != Sum{} }

// String returns the algorithm, a colon and the digits. Parse reads this form.
func (s Sum) String() string { return string(s.Algorithm) + ":" + s.Hex }

// Base64 returns the value in the encoding that HTTP headers use.
func (s Sum) Base64() string {
	value, _ := hex.DecodeString(s.Hex) // The digits were checked when the Sum was made.
	return base64.StdEncoding.EncodeToString(value)
}

// Parse reads the name of an algorithm, a colon or an equals sign, and hexadecimal digits.
// It also reads digits alone, because the count of digits identifies the algorithm.
func Parse(text string) (Sum, error) {
	var sum Sum
	if separator := strings.IndexAny(text, ":="); separator >= 0 {
		digits := strings.TrimSpace(text[separator+1:])
		sum = algorithmNamed(text[:separator]).FromHex(digits)
	} else {
		sum = fromDigitsAlone(strings.TrimSpace(text))
	}

	if !sum.Known() {
		const advice = "write md5, sha1, sha256, sha512 or adler32, a colon, and all the hexadecimal digits"
		return Sum{}, fmt.Errorf("%s is not a checksum; %s", fault.Quote(text), advice)
	}
	return sum, nil
}

func fromDigitsAlone(digits string) Sum {
	for algorithm := range constructors {
		if sum := algorithm.fromAllDigits(digits); sum.Known() {
			return sum
		}
	}
	return Sum{}
}

// FromDigest returns the first checksum in an HTTP Digest header (RFC 3230) that it can read, or else the zero Sum.
func FromDigest(header string) Sum {
	for item := range strings.SplitSeq(header, ",") {
		name, value, _ := strings.Cut(strings.TrimSpace(item), "=")
		if sum := algorithmNamed(name).fromDigestValue(value); sum.Known() {
			return sum
		}
	}
	return Sum{}
}

// fromDigestValue tries each encoding that servers use in a Digest header.
func (a Algorithm) fromDigestValue(value string) Sum {
	// RFC 3230 and its registry of algorithms prescribe hexadecimal digits for Adler-32.
	if sum := a.FromHex(value); sum.Known() {
		return sum
	}

	// They prescribe base64 for the other algorithms. Text that is not base64 decodes to the wrong length, which fromBytes refuses.
	decoded, _ := base64.StdEncoding.DecodeString(value)
	if sum := a.fromBytes(decoded); sum.Known() {
		return sum
	}

	// Some servers encode the hexadecimal digits in base64, instead of the bytes.
	return a.FromHex(string(decoded))
}
