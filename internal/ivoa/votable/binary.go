package votable

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// This file converts rows to and from the bytes of BINARY and BINARY2.
//
// A row is its cells, one after another, with numbers in big-endian order. A cell of variable length starts with its length.
// In BINARY2, each row also starts with null flags: one bit for each column, which is set if the cell is null.

// lengthBytes is the size of the length that starts a variable cell.
const lengthBytes = 4

// bytesForBits returns how many bytes it takes to hold a number of bits.
func bytesForBits(count int) int { return (count + bitsPerByte - 1) / bitsPerByte }

// bitPosition says where a bit is in packed bytes. The first bit is the highest bit of the first byte.
func bitPosition(bit int) (index int, mask byte) {
	return bit / bitsPerByte, 0x80 >> (bit % bitsPerByte)
}

// isBitSet returns false for a bit that is past the end of packed.
func isBitSet(packed []byte, bit int) bool {
	index, mask := bitPosition(bit)
	return index < len(packed) && packed[index]&mask != 0
}

// readUint reads a big-endian number of up to eight bytes.
func readUint(data []byte) uint64 {
	var value uint64
	for _, next := range data {
		value = value<<bitsPerByte | uint64(next)
	}
	return value
}

// appendUint appends the lowest size bytes of value, in big-endian order.
func appendUint(data []byte, value uint64, size int) []byte {
	var buffer [8]byte
	binary.BigEndian.PutUint64(buffer[:], value)
	return append(data, buffer[len(buffer)-size:]...)
}

// binaryReader reads rows from the decoded content of a STREAM element.
type binaryReader struct {
	// rest is the data that is not yet read.
	rest []byte
	// truncated says that a read has asked for more data than was left. All later reads return nothing.
	truncated bool
}

func (r *binaryReader) take(size int) []byte {
	if r.truncated || size > len(r.rest) {
		r.truncated = true
		return nil
	}
	taken := r.rest[:size]
	r.rest = r.rest[size:]
	return taken
}

// readRow returns the next row, and the number of cells that the row adds to the count that MaxCells limits.
// The row is not valid if r.truncated is set, or if the count is more than MaxCells.
func (r *binaryReader) readRow(layouts []columnLayout, hasNullFlags bool) (row []any, cellCount int) {
	var nullFlags []byte
	if hasNullFlags {
		nullFlags = r.take(bytesForBits(len(layouts)))
	}

	row = make([]any, len(layouts))
	for column, layout := range layouts {
		count := layout.count
		if layout.variable {
			count *= int(readUint(r.take(lengthBytes))) // The stored length counts groups of layout.count elements.
		}
		isNull := isBitSet(nullFlags, column)

		if layout.kind == textKind {
			row[column] = r.readText(layout, count, isNull)
			cellCount++
			continue
		}

		// Stop before allocating too many elements. If the rest of the stream is too short for count elements, even at one bit
		// each, then the stream is truncated rather than too large. readElements finds that out without allocating.
		streamIsLongEnough := count <= bitsPerByte*len(r.rest)
		if cellCount+count > MaxCells && streamIsLongEnough {
			return nil, cellCount + count
		}
		elements := r.readElements(layout, count)
		if !isNull {
			row[column] = layout.cellOf(elements)
		}
		cellCount += max(count, 1)
	}
	return row, cellCount
}

// readText reads a cell of count characters. A null cell has bytes in the stream too, so they are read and dropped.
func (r *binaryReader) readText(layout columnLayout, count int, isNull bool) string {
	data := r.take(count * layout.elementBytes)
	if isNull {
		return ""
	}
	if layout.elementBytes == utf16Bytes {
		data = utf16ToUTF8(data)
	}

	// Text that is shorter than its cell ends at a NUL.
	data, _, _ = bytes.Cut(data, []byte{0})
	if !utf8.Valid(data) {
		data, _ = charmap.Windows1252.NewDecoder().Bytes(data) // The decoder replaces what it cannot read, and does not fail.
	}
	return string(data)
}

func utf16ToUTF8(data []byte) []byte {
	var units []uint16
	for pair := range slices.Chunk(data, utf16Bytes) {
		units = append(units, binary.BigEndian.Uint16(pair))
	}
	return []byte(string(utf16.Decode(units)))
}

func (r *binaryReader) readElements(layout columnLayout, count int) []any {
	if layout.kind == bitKind {
		return r.readBits(layout, count)
	}
	data := r.take(count * layout.elementBytes)
	if r.truncated {
		return nil
	}

	elements := make([]any, 0, count)
	for stored := range slices.Chunk(data, layout.elementBytes) {
		elements = append(elements, layout.decodeElement(readUint(stored)))
	}
	return elements
}

func (r *binaryReader) readBits(layout columnLayout, count int) []any {
	data := r.take(bytesForBits(count))
	if r.truncated {
		return nil
	}
	if layout.isScalar() {
		// Writers differ on where in its byte a single bit goes, so any set bit means true.
		return []any{data[0] != 0}
	}

	elements := make([]any, count)
	for i := range elements {
		elements[i] = isBitSet(data, i)
	}
	return elements
}

// decodeElement interprets the bytes of one element, which are given as an unsigned number.
func (l columnLayout) decodeElement(stored uint64) any {
	switch {
	case l.kind == booleanKind:
		letter := string(rune(stored))
		return booleanElements[strings.ToLower(letter)]
	case l.isFloat32():
		return floatElement(widen(math.Float32frombits(uint32(stored))))
	case l.kind == floatKind:
		return floatElement(math.Float64frombits(stored))
	case l.isUnsigned():
		return l.integerElement(int64(stored))
	default:
		// Shifting left and then right copies the sign into the unused bits.
		unusedBits := 64 - l.elementBits()
		return l.integerElement(int64(stored) << unusedBits >> unusedBits)
	}
}

// appendRow appends one row. The layouts must be those of fields that Table.fieldToWrite has prepared.
// So all text has a variable length, and there are no bits.
func appendRow(data []byte, row []any, layouts []columnLayout, hasNullFlags bool) []byte {
	if hasNullFlags {
		data = append(data, nullFlagsOf(row)...)
	}
	for column, layout := range layouts {
		if layout.kind == textKind {
			data = layout.appendText(data, row[column])
		} else {
			data = layout.appendElements(data, row[column])
		}
	}
	return data
}

func nullFlagsOf(row []any) []byte {
	flags := make([]byte, bytesForBits(len(row)))
	for column, cell := range row {
		if cell == nil {
			index, mask := bitPosition(column)
			flags[index] |= mask
		}
	}
	return flags
}

// appendText writes UTF-16 code units. If the column has one byte for each character, its text is ASCII, so nothing is lost.
func (l columnLayout) appendText(data []byte, cell any) []byte {
	text, _ := cell.(string) // A null is empty.
	units := utf16.Encode([]rune(text))

	data = appendUint(data, uint64(len(units)), lengthBytes)
	for _, unit := range units {
		data = appendUint(data, uint64(unit), l.elementBytes)
	}
	return data
}

func (l columnLayout) appendElements(data []byte, cell any) []byte {
	elements := l.elementsOf(cell)
	if l.variable {
		length := len(elements) / max(l.count, 1)
		data = appendUint(data, uint64(length), lengthBytes)
	}
	for _, element := range elements {
		data = appendUint(data, l.encodeElement(element), l.elementBytes)
	}
	return data
}

// encodeElement is the reverse of decodeElement.
func (l columnLayout) encodeElement(element any) uint64 {
	switch {
	case l.kind == booleanKind:
		return uint64(storedBoolean(element))
	case l.kind == integerKind:
		return uint64(l.storedInteger(element))
	case l.isFloat32():
		return uint64(math.Float32bits(float32(storedFloat(element))))
	default:
		return math.Float64bits(storedFloat(element))
	}
}
