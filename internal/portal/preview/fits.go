package preview

import (
	"encoding/binary"
	"image"
	"math"
	"slices"
	"strconv"
	"strings"
)

// A FITS file is a series of headers, each followed by its data. Both start on the boundary of a block. A header is a
// series of cards of the form "KEYWORD = value / comment", and its last card has the keyword END.
// NAXIS is the number of axes of the data, NAXIS1 is its width and NAXIS2 its height. Each header after the first has the keyword
// XTENSION, which says what its data is, such as an IMAGE or a table.
const (
	blockBytes   = 2880
	cardBytes    = 80
	keywordBytes = 8
	valueOffset  = 10 // The value follows the keyword and "= ".
)

// maxPictureSide limits the width and the height of the picture of a FITS image, in pixels.
const maxPictureSide = 600

// pixelReaders maps each value of the keyword BITPIX to the reader of one such pixel. BITPIX is the number of bits in
// a pixel, and is negative for floating point.
var pixelReaders = map[int]func(data []byte) float64{
	8:   func(data []byte) float64 { return float64(data[0]) },
	16:  func(data []byte) float64 { return float64(int16(binary.BigEndian.Uint16(data))) },
	32:  func(data []byte) float64 { return float64(int32(binary.BigEndian.Uint32(data))) },
	64:  func(data []byte) float64 { return float64(int64(binary.BigEndian.Uint64(data))) },
	-32: func(data []byte) float64 { return float64(math.Float32frombits(binary.BigEndian.Uint32(data))) },
	-64: func(data []byte) float64 { return math.Float64frombits(binary.BigEndian.Uint64(data)) },
}

// fitsPlane is a two-dimensional image, or the first plane of a cube.
type fitsPlane struct {
	data          []byte
	width, height int
	pixelBytes    int
	readPixel     func(data []byte) float64
}

// firstFITSPlane finds the first image in a FITS file. found is false if other data, such as a table, comes first.
func firstFITSPlane(file []byte) (plane fitsPlane, found bool) {
	rest := file
	for {
		header, data, ok := readImageHeader(rest)
		if !ok {
			return fitsPlane{}, false
		}
		if header["NAXIS"] > 0 {
			return newFITSPlane(header, data)
		}
		rest = data // This header has no data, so the next header follows at once.
	}
}

// readImageHeader reads the header at the start of content. It returns the value of each keyword, which is zero unless it
// is an integer, and the bytes after the header. ok is false if the header has no end, or is not that of an image.
func readImageHeader(content []byte) (header map[string]int, rest []byte, ok bool) {
	header = map[string]int{}
	for offset := 0; offset+cardBytes <= len(content); offset += cardBytes {
		card := string(content[offset : offset+cardBytes])
		keyword := strings.TrimSpace(card[:keywordBytes])
		value, _, _ := strings.Cut(card[valueOffset:], "/")

		if keyword == "XTENSION" && !strings.Contains(value, "IMAGE") {
			return nil, nil, false
		}
		if keyword == "END" {
			nextBlock := (offset/blockBytes + 1) * blockBytes
			return header, content[min(nextBlock, len(content)):], true
		}
		header[keyword], _ = strconv.Atoi(strings.TrimSpace(value))
	}
	return nil, nil, false
}

// newFITSPlane checks that a header describes a plane, and that the data is long enough for it.
func newFITSPlane(header map[string]int, data []byte) (plane fitsPlane, ok bool) {
	bitpix := header["BITPIX"]
	plane = fitsPlane{
		data:       data,
		width:      header["NAXIS1"],
		height:     header["NAXIS2"],
		pixelBytes: max(bitpix, -bitpix) / 8,
		readPixel:  pixelReaders[bitpix],
	}
	if plane.readPixel == nil || plane.width < 1 || plane.height < 1 {
		return fitsPlane{}, false
	}

	// This divides, because multiplying the header's numbers could overflow.
	completeRows := len(data) / plane.pixelBytes / plane.width
	if completeRows < plane.height {
		return fitsPlane{}, false
	}
	return plane, true
}

// render draws the plane in grey. A large plane is reduced by using only every nth pixel of every nth row.
func (p fitsPlane) render() image.Image {
	step := max(p.width, p.height)/maxPictureSide + 1
	width := (p.width + step - 1) / step
	height := (p.height + step - 1) / step
	picture := image.NewGray(image.Rect(0, 0, width, height))

	var values []float64
	for y := p.height - 1; y >= 0; y -= step { // FITS has its first row at the bottom, and PNG at the top.
		for x := 0; x < p.width; x += step {
			offset := (y*p.width + x) * p.pixelBytes
			values = append(values, p.readPixel(p.data[offset:]))
		}
	}

	black, white := displayRange(values)
	for i, value := range values {
		if value > black { // This is false for NaN, which stays black.
			brightness := min((value-black)/(white-black), 1)
			picture.Pix[i] = uint8(math.MaxUint8 * brightness)
		}
	}
	return picture
}

// displayRange returns the values to show as black and as white. They are the 10th and the 99.8th percentiles, because
// with the full range a few bright stars would leave everything else black.
func displayRange(values []float64) (black, white float64) {
	sorted := slices.DeleteFunc(slices.Clone(values), math.IsNaN)
	if len(sorted) == 0 {
		return 0, 0
	}
	slices.Sort(sorted)
	return sorted[len(sorted)/10], sorted[len(sorted)*998/1000]
}
