package checksum_test

import (
	"testing"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/testkit"
)

const (
	// digits is the MD5 of "abc".
	digits = "900150983cd24fb0d6963f7d28e17f72"
	// unknown is how the zero Sum is printed.
	unknown = ":"
)

func TestASumIsReadAsPeopleWriteIt(t *testing.T) {
	for text, want := range map[string]string{
		"md5:" + digits: "md5:" + digits,
		"\tMD5 = 900150983CD24FB0D6963F7D28E17F72\r\n": "md5:" + digits,
		digits:                       "md5:" + digits,
		"SHA-256:" + digits + digits: "sha256:" + digits + digits,
		"adler32:24d0127":            "adler32:024d0127",

		"sha256:" + digits: unknown,
		"crc32:024d0127":   unknown,
		"24d0127":          unknown,
		"md5:":             unknown,
		"":                 unknown,
	} {
		got, err := checksum.Parse(text)
		if got.String() != want || (err == nil) != got.Known() {
			t.Errorf("%q: got %v (%v), want %s", text, got, err, want)
		}
	}
}

func TestADigestHeader(t *testing.T) {
	for header, want := range map[string]string{
		"unixsum=7, MD5=kAFQmDzST7DWlj99KOF/cg==":          "md5:" + digits,
		"md5=OTAwMTUwOTgzY2QyNGZiMGQ2OTYzZjdkMjhlMTdmNzI=": "md5:" + digits,
		"adler32=024d0127": "adler32:024d0127",
		"md5=short":        unknown,
		"adler32=none":     unknown,
		"":                 unknown,
	} {
		if got := checksum.FromDigest(header); got.String() != want {
			t.Errorf("%q: got %v, want %s", header, got, want)
		}
	}
}

func FuzzASumThatIsReadReadsBackFromBothOfItsForms(f *testing.F) {
	for _, seed := range []string{"MD5:d41d8cd98f00b204e9800998ecf8427e", "adler32=1", "unixsum=3, sha-1=2jmj7l5rSw0yVb/vlWAYkK/YBwk="} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		parsed, _ := checksum.Parse(text)
		for _, sum := range []checksum.Sum{parsed, checksum.FromDigest(text)} {
			if !sum.Known() {
				continue
			}
			again, err := checksum.Parse(sum.String())
			testkit.Check(t, err)
			testkit.Equal(t, "the sum read from its text", again, sum)
			testkit.Equal(t, "the sum read from a header", checksum.FromDigest(string(sum.Algorithm)+"="+sum.Hex), sum)
		}
	})
}
