package yamldoc

import (
	"bytes"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

const byteOrderMark = "\ufeff"

// toUTF8 returns a document as UTF-8 with no byte-order mark. It refuses invalid bytes and control characters.
func toUTF8(data []byte) ([]byte, error) {
	text, isUTF16 := FromUTF16(data)
	if isUTF16 && bytes.ContainsRune(text, utf8.RuneError) {
		return nil, invalidAt("", 1, "the file looks like UTF-16 but is damaged; save it as UTF-8")
	}
	text = bytes.TrimLeft(text, byteOrderMark)

	for offset := 0; offset < len(text); {
		char, size := utf8.DecodeRune(text[offset:])
		if char == utf8.RuneError && size == 1 {
			return nil, invalidAt("", lineAt(text, offset), "byte 0x%02X is not UTF-8; save the file as UTF-8", text[offset])
		}
		if isForbiddenControl(char) {
			return nil, invalidAt("", lineAt(text, offset), "control character 0x%02X is not text; save the file as plain UTF-8", char)
		}
		offset += size
	}
	return text, nil
}

func isForbiddenControl(char rune) bool {
	return char < ' ' && char != '\t' && char != '\n' && char != '\r'
}

// FromUTF16 converts data to UTF-8 if it is UTF-16, and otherwise returns it unchanged.
// What cannot be converted becomes the Unicode replacement character.
func FromUTF16(data []byte) (text []byte, isUTF16 bool) {
	order, isUTF16 := detectUTF16(data)
	if !isUTF16 {
		return data, false
	}
	text, _ = unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(data)
	return text, true
}

// detectUTF16 recognises UTF-16 by its byte-order mark, which is FF FE or FE FF. Without a mark, it relies on the first
// character being ASCII: in UTF-16, exactly one of that character's two bytes is zero.
func detectUTF16(data []byte) (order unicode.Endianness, isUTF16 bool) {
	if len(data) < 2 {
		return order, false
	}
	switch {
	case data[0] == 0xFF && data[1] == 0xFE, data[0] != 0 && data[1] == 0:
		return unicode.LittleEndian, true
	case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0 && data[1] != 0:
		return unicode.BigEndian, true
	default:
		return order, false
	}
}

// lineAt returns the number, from 1, of the line that holds the byte at offset.
func lineAt(text []byte, offset int) int {
	return 1 + bytes.Count(text[:offset], []byte("\n"))
}
