package votable

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/execplan/execplan/internal/base/fault"
)

// cell returns what some elements are as one cell.
func (l layout) cell(elements []any) any {
	switch {
	case len(elements) == 0:
		return nil
	case l.scalar():
		return elements[0]
	}
	return elements
}

// elements is the reverse. A null of a fixed size has so many nulls.
func (l layout) elements(cell any) []any {
	if elements, ok := cell.([]any); ok {
		return elements
	} else if cell != nil {
		return []any{cell}
	} else if l.variable {
		return nil
	}
	return make([]any, l.count)
}

func (l layout) integer(n int64) any {
	if l.null != nil && n == *l.null {
		return nil
	}
	return n
}

func (l layout) real(f float64) any {
	if math.IsNaN(f) {
		return nil
	}
	return f
}

var truths = map[string]any{"t": true, "1": true, "true": true, "f": false, "0": false, "false": false, "?": nil}

// parse reads a cell of TABLEDATA.
func (l layout) parse(typed string) (any, error) {
	if l.kind == text {
		return typed, nil
	}
	words := strings.FieldsFunc(typed, func(r rune) bool { return unicode.IsSpace(r) || r == ',' && !l.scalar() })
	if l.kind == bits {
		words = strings.Split(strings.Join(words, ""), "")
	}
	elements := make([]any, len(words))
	for i, word := range words {
		var ok bool
		if elements[i], ok = l.parseWord(strings.ToLower(word)); !ok {
			return nil, fmt.Errorf("%s is not of the column's datatype", fault.Quote(word))
		}
	}
	if len(words) > 0 && (l.count == 0 || len(words)%l.count != 0 || !l.variable && len(words) != l.count) {
		return nil, fmt.Errorf("%s has %d values, which does not fit the column's arraysize", fault.Quote(typed), len(words))
	}
	return l.cell(elements), nil
}

func (l layout) parseWord(word string) (_ any, ok bool) {
	switch {
	case word == "nan", word == "null":
		return nil, true
	case l.kind == integer:
		n, err := parseInteger(word)
		return l.integer(n), err == nil && (l.primitive.holds(n) || l.integer(n) == nil)
	case l.kind == floating:
		f, err := strconv.ParseFloat(word, 8*l.bytes)
		if l.bytes == 4 {
			f = single(float32(f))
		}
		return l.real(f), err == nil || errors.Is(err, strconv.ErrRange)
	}
	truth, ok := truths[word]
	return truth, ok
}

// format writes a cell of TABLEDATA.
func (l layout) format(cell any) string {
	if typed, ok := cell.(string); ok || cell == nil {
		return typed
	}
	var words []string
	for _, element := range l.elements(cell) {
		words = append(words, l.formatElement(element))
	}
	return strings.Join(words, " ")
}

func (l layout) formatElement(element any) string {
	switch l.kind {
	case integer:
		return strconv.FormatInt(l.asInteger(element), 10)
	case floating:
		return strconv.FormatFloat(asReal(element), 'g', -1, 8*l.bytes)
	}
	return string(asLetter(element))
}

func (l layout) asInteger(element any) int64 {
	if n, ok := element.(int64); ok || l.null == nil {
		return n
	}
	return *l.null
}

func asReal(element any) float64 {
	switch e := element.(type) {
	case int64:
		return float64(e)
	case float64:
		return e
	}
	return math.NaN()
}

func asLetter(element any) byte { return map[any]byte{true: 'T', false: 'F', nil: '?'}[element] }

// stream is what is left of BINARY or BINARY2 data. It is short once more was asked for than there was.
type stream struct {
	data  []byte
	short bool
}

func (s *stream) take(n int) (taken []byte) {
	if s.short = s.short || n > len(s.data); s.short {
		return nil
	}
	taken, s.data = s.data[:n], s.data[n:]
	return taken
}

func bit(packed []byte, i int) bool { return i/8 < len(packed) && packed[i/8]&(0x80>>(i%8)) != 0 }

// row also returns how many cells it counts for.
func (s *stream) row(layouts []layout, flagged bool) (row []any, cells int) {
	var nulls []byte
	if flagged {
		nulls = s.take((len(layouts) + 7) / 8)
	}
	row = make([]any, len(layouts))
	for i, l := range layouts {
		count := l.count
		if l.variable {
			count *= int(unsigned(s.take(4)))
		}
		if l.kind != text && cells+count > MaxCells && count <= 8*len(s.data) {
			return nil, cells + count
		}
		switch cell := s.cell(l, count); {
		case !bit(nulls, i):
			row[i] = cell
		case l.kind == text:
			row[i] = ""
		}
		if cells++; l.kind != text {
			cells += max(count-1, 0)
		}
	}
	return row, cells
}

func unsigned(bigEndian []byte) (n uint64) {
	for _, b := range bigEndian {
		n = n<<8 | uint64(b)
	}
	return n
}

func (s *stream) cell(l layout, count int) any {
	size := count * l.bytes
	if l.kind == bits {
		size = (count + 7) / 8
	}
	data := s.take(size)
	if s.short {
		return nil
	} else if l.kind == text {
		return l.decodeText(data)
	}
	elements := make([]any, count)
	for i := range elements {
		if l.kind != bits {
			elements[i] = l.decode(unsigned(data[i*l.bytes:][:l.bytes]))
		} else { // writers differ on which bit of its byte a lone one is
			elements[i] = bit(data, i) || l.scalar() && data[0] != 0
		}
	}
	return l.cell(elements)
}

func (l layout) decode(n uint64) any {
	switch unused := 64 - 8*l.bytes; {
	case l.kind == logical:
		return truths[strings.ToLower(string(rune(n)))]
	case l.kind == floating && l.bytes == 4:
		return l.real(single(math.Float32frombits(uint32(n))))
	case l.kind == floating:
		return l.real(math.Float64frombits(n))
	case l.bytes == 1:
		return l.integer(int64(n))
	default:
		return l.integer(int64(n) << unused >> unused)
	}
}

func (l layout) decodeText(data []byte) string {
	if l.bytes == 2 {
		var units []uint16
		for pair := range slices.Chunk(data, 2) {
			units = append(units, binary.BigEndian.Uint16(pair))
		}
		data = []byte(string(utf16.Decode(units)))
	}
	if data, _, _ = bytes.Cut(data, []byte{0}); !utf8.Valid(data) {
		data, _ = charmap.Windows1252.NewDecoder().Bytes(data) // which replaces what it cannot read
	}
	return string(data)
}

// encode adds a cell to BINARY or BINARY2 data. Text is always of variable length there, and bits are booleans.
func (l layout) encode(data []byte, cell any) []byte {
	add := func(n uint64, size int) { data = append(data, binary.BigEndian.AppendUint64(nil, n)[8-size:]...) }
	if typed, _ := cell.(string); l.kind == text {
		units := utf16.Encode([]rune(typed))
		add(uint64(len(units)), 4)
		for _, unit := range units {
			add(uint64(unit), l.bytes)
		}
		return data
	}
	elements := l.elements(cell)
	if l.variable {
		add(uint64(len(elements)/max(l.count, 1)), 4)
	}
	for _, element := range elements {
		switch {
		case l.kind == logical:
			data = append(data, asLetter(element))
		case l.kind == integer:
			add(uint64(l.asInteger(element)), l.bytes)
		case l.bytes == 4:
			add(uint64(math.Float32bits(float32(asReal(element)))), 4)
		default:
			add(math.Float64bits(asReal(element)), 8)
		}
	}
	return data
}
