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

// The algorithms.
const (
	Adler32 Algorithm = "adler32"
	MD5     Algorithm = "md5"
	SHA1    Algorithm = "sha1"
	SHA256  Algorithm = "sha256"
	SHA512  Algorithm = "sha512"
)

var hashes = map[Algorithm]func() hash.Hash{
	Adler32: func() hash.Hash { return adler32.New() }, MD5: md5.New, SHA1: sha1.New, SHA256: sha256.New, SHA512: sha512.New,
}

// New starts a computation.
func (a Algorithm) New() hash.Hash { return hashes[a]() }

// Of returns the result of a computation that New started.
func (a Algorithm) Of(h hash.Hash) Sum { return Sum{a, hex.EncodeToString(h.Sum(nil))} }

// Hex returns the sum that has these digits, or the zero Sum if none has.
func (a Algorithm) Hex(digits string) Sum {
	if a == Adler32 && digits != "" {
		digits = strings.Repeat("0", max(8-len(digits), 0)) + digits // some storage drops the zeros in front
	}
	value, err := hex.DecodeString(digits)
	if err != nil || hashes[a] == nil || len(value) != a.New().Size() {
		return Sum{}
	}
	return Sum{a, hex.EncodeToString(value)}
}

// Sum is a checksum. The zero Sum is unknown.
type Sum struct {
	Algorithm Algorithm
	Hex       string
}

// Known reports whether there is a sum.
func (s Sum) Known() bool { return s != Sum{} }

func (s Sum) String() string { return string(s.Algorithm) + ":" + s.Hex }

// Base64 returns the value as HTTP headers have it.
func (s Sum) Base64() string {
	value, _ := hex.DecodeString(s.Hex) // we wrote the digits
	return base64.StdEncoding.EncodeToString(value)
}

func named(name string) Algorithm {
	return Algorithm(strings.ReplaceAll(strings.ToLower(strings.TrimSpace(name)), "-", ""))
}

// Parse reads a sum like "sha256:" and its digits. The digits alone will do, since their number tells the algorithm.
func Parse(text string) (Sum, error) {
	cut := strings.IndexAny(text, ":=")
	for a := range hashes {
		digits := strings.TrimSpace(text[cut+1:])
		if sum := a.Hex(digits); sum.Known() && (cut < 0 && len(digits) == len(sum.Hex) || cut >= 0 && named(text[:cut]) == a) {
			return sum, nil
		}
	}
	return Sum{}, fmt.Errorf("%s is not a checksum; write md5, sha1, sha256, sha512 or adler32, a colon, and all the hexadecimal digits", fault.Quote(text))
}

// FromDigest returns the first sum of a Digest header (RFC 3230) that is of a known algorithm.
func FromDigest(header string) Sum {
	for item := range strings.SplitSeq(header, ",") {
		name, text, _ := strings.Cut(strings.TrimSpace(item), "=")
		value, _ := base64.StdEncoding.DecodeString(text) // what is not base64 has the wrong length
		// The standard has digits for Adler-32 and base64 for the rest. Some servers put digits in base64.
		for i, digits := range []string{text, hex.EncodeToString(value), string(value)} {
			if sum := named(name).Hex(digits); sum.Known() && (i != 1 || len(digits) == len(sum.Hex)) { // only digits may lack their zeros
				return sum
			}
		}
	}
	return Sum{}
}
