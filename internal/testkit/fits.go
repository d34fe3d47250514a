package testkit

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
)

// StarField returns a FITS image of 200 by 100 pixels, with seeded noise and two stars.
// The brighter star is in column 50 of row 20.
func StarField() string {
	const width, height = 200, 100

	// A FITS header is made of cards of 80 characters, and is padded to a block of 2880.
	// SIMPLE says that the file follows the standard. BITPIX = -32 means pixels of float32. NAXIS is the number of axes,
	// and NAXIS1 and NAXIS2 are their lengths. "/ wide" is a comment, which a reader of the file must skip.
	cards := []string{"SIMPLE  = T", "BITPIX  = -32", "NAXIS   = 2", "NAXIS1  = 200 / wide", "NAXIS2  = 100", "END"}
	var header []byte
	for _, card := range cards {
		header = fmt.Appendf(header, "%-80s", card)
	}
	file := fmt.Appendf(nil, "%-2880s", header)

	noise := rand.New(rand.NewPCG(1, 2))
	for y := range height {
		for x := range width {
			pixel := noise.NormFloat64() + 100*starProfile(x-50, y-20) + 60*starProfile(x-140, y-70)
			file = binary.BigEndian.AppendUint32(file, math.Float32bits(float32(pixel)))
		}
	}
	return string(file)
}

// starProfile returns the brightness at an offset from a star, as a fraction of the brightness at its centre.
func starProfile(dx, dy int) float64 {
	const scalePixels = 3
	return math.Exp(-math.Hypot(float64(dx), float64(dy)) / scalePixels)
}
