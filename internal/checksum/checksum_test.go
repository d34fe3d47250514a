package checksum_test

import (
	"testing"

	"github.com/execplan/execplan/internal/checksum"
)

const digits = "900150983cd24fb0d6963f7d28e17f72" // the MD5 of "abc"

func TestASumIsReadAsPeopleWriteIt(t *testing.T) {
	for text, want := range map[string]string{
		"md5:" + digits: "md5:" + digits, "\tMD5 = 900150983CD24FB0D6963F7D28E17F72\r\n": "md5:" + digits, digits: "md5:" + digits,
		"SHA-256:" + digits + digits: "sha256:" + digits + digits, "adler32:24d0127": "adler32:024d0127",
		"sha256:" + digits: ":", "crc32:024d0127": ":", "24d0127": ":", "md5:": ":", "": ":",
	} {
		if got, err := checksum.Parse(text); got.String() != want || (err == nil) != got.Known() {
			t.Errorf("%q: got %v (%v), want %s", text, got, err, want)
		}
	}
}

func TestADigestHeader(t *testing.T) {
	for header, want := range map[string]string{
		"unixsum=7, MD5=kAFQmDzST7DWlj99KOF/cg==": "md5:" + digits, "md5=OTAwMTUwOTgzY2QyNGZiMGQ2OTYzZjdkMjhlMTdmNzI=": "md5:" + digits,
		"adler32=024d0127": "adler32:024d0127", "md5=short": ":", "adler32=none": ":", "": ":",
	} {
		if got := checksum.FromDigest(header); got.String() != want {
			t.Errorf("%q: got %v, want %s", header, got, want)
		}
	}
}
