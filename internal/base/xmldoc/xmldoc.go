// Package xmldoc reads XML in whatever encoding people and services really save it, and reports errors with their lines.
package xmldoc

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
)

const byteOrderMark = "\ufeff"

// encodingDeclaration captures the name in <?xml ... encoding="name"?>.
var encodingDeclaration = regexp.MustCompile(`^\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)`)

// ToUTF8 converts a document to UTF-8.
//
// Valid UTF-8 is taken as UTF-8 whatever the document declares, because editors change a file's encoding and leave its
// declaration. Other text is read in the declared encoding. If declaredEncoding finds no usable encoding, each invalid
// byte is read as Windows-1252.
func ToUTF8(data []byte) []byte {
	if text, isUTF16 := yamldoc.FromUTF16(data); isUTF16 {
		data = text
	}
	data = bytes.TrimLeft(data, byteOrderMark)
	if bytes.IndexByte(data, '\n') < 0 {
		// The lines may end in carriage returns alone, and the decoder counts only line feeds.
		data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	}

	if utf8.Valid(data) {
		return data
	}
	if declared := declaredEncoding(data); declared != nil {
		text, _ := declared.NewDecoder().Bytes(data) // The decoder replaces what it cannot read, and does not fail.
		return text
	}
	return repairUTF8(data)
}

// declaredEncoding returns nil if a document declares no encoding, an unknown one, or any kind of UTF.
func declaredEncoding(data []byte) encoding.Encoding {
	match := encodingDeclaration.FindSubmatch(data)
	if match == nil {
		return nil
	}
	name := strings.ToLower(string(match[1]))
	if strings.HasPrefix(name, "utf") {
		return nil
	}
	declared, err := htmlindex.Get(name)
	if err != nil {
		return nil
	}
	return declared
}

// repairUTF8 keeps the valid characters of data, and reads every other byte as Windows-1252.
func repairUTF8(data []byte) []byte {
	text := make([]byte, 0, len(data))
	for len(data) > 0 {
		char, size := utf8.DecodeRune(data)
		if char == utf8.RuneError && size == 1 {
			char = charmap.Windows1252.DecodeByte(data[0])
		}
		text = utf8.AppendRune(text, char)
		data = data[size:]
	}
	return text
}

// NewDecoder returns a decoder that accepts any encoding, and HTML's names for characters, such as &eacute;.
func NewDecoder(data []byte) *xml.Decoder {
	decoder := xml.NewDecoder(bytes.NewReader(ToUTF8(data)))
	decoder.Entity = xml.HTMLEntity
	// The text is already UTF-8, whatever it declares.
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	return decoder
}

// An error may quote the document, so an issue repeats only this much of the error's text.
const (
	maxSyntaxErrorBytes = 200
	maxOtherErrorBytes  = 500
)

// IssueOf turns an error that was met while reading from decoder into an issue with a line number.
func IssueOf(decoder *xml.Decoder, err error) fault.Issue {
	if syntaxErr, ok := errors.AsType[*xml.SyntaxError](err); ok {
		text := "it is not well-formed XML: " + fault.Truncate(syntaxErr.Msg, maxSyntaxErrorBytes)
		return fault.Issue{Line: syntaxErr.Line, Text: text}
	}
	line, _ := decoder.InputPos()
	return fault.Issue{Line: line, Text: fault.Truncate(err.Error(), maxOtherErrorBytes)}
}
