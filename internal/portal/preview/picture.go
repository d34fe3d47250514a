package preview

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/png"
	"math"
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
)

// PictureBytes is the largest file of which a picture is made.
const PictureBytes = 32 << 20

// MayBePicture reports whether a file's name and size are those of one.
func MayBePicture(name string, size int64) bool {
	switch strings.ToLower(path.Ext(name)) {
	case ".png", ".jpg", ".jpeg", ".gif", ".webp", ".svg":
		return size <= 4<<20 // it is passed on as it is, in a reply that any home can carry
	case ".fits", ".fit", ".fts":
		return size <= PictureBytes
	}
	return false
}

const noPicture = `<svg xmlns="http://www.w3.org/2000/svg" width="240" height="40"><text x="4" y="24" fill="gray" font-family="sans-serif">There is no picture in it.</text></svg>`

// Picture returns what an img element can show of a file. An SVG may have scripts, so it must be served in a sandbox.
func Picture(content []byte) (_ []byte, contentType string) {
	const svg = "image/svg+xml"
	switch kind := http.DetectContentType(content); {
	case strings.HasPrefix(kind, "image/"):
		return content, kind
	case bytes.Contains(content[:min(len(content), 2048)], []byte("<svg")):
		return content, svg
	}
	var out bytes.Buffer
	if found := firstImage(content); found == nil || png.Encode(&out, found) != nil {
		return []byte(noPicture), svg
	}
	return out.Bytes(), "image/png"
}

const card, block = 80, 2880

// firstImage returns the first plane of a FITS file's first image, unless another kind of data comes before it.
func firstImage(fits []byte) image.Image {
	for numbers, at := map[string]int{}, 0; at+card <= len(fits); at += card {
		key, value := strings.TrimSpace(string(fits[at:at+8])), string(fits[at+10:at+card])
		value, _, _ = strings.Cut(value, "/")
		if numbers[key], _ = strconv.Atoi(strings.TrimSpace(value)); key == "XTENSION" && !strings.Contains(value, "IMAGE") {
			return nil
		} else if key != "END" {
			continue
		}
		data := min((at/block+1)*block, len(fits))
		if numbers["NAXIS"] > 0 {
			return grey(fits[data:], numbers["BITPIX"], numbers["NAXIS1"], numbers["NAXIS2"])
		}
		numbers, at = map[string]int{}, data-card
	}
	return nil
}

var pixelReaders = map[int]func([]byte) float64{
	8:   func(b []byte) float64 { return float64(b[0]) },
	16:  func(b []byte) float64 { return float64(int16(binary.BigEndian.Uint16(b))) },
	32:  func(b []byte) float64 { return float64(int32(binary.BigEndian.Uint32(b))) },
	64:  func(b []byte) float64 { return float64(int64(binary.BigEndian.Uint64(b))) },
	-32: func(b []byte) float64 { return float64(math.Float32frombits(binary.BigEndian.Uint32(b))) },
	-64: func(b []byte) float64 { return math.Float64frombits(binary.BigEndian.Uint64(b)) },
}

// grey stretches between two percentiles, so that a few bright stars do not leave the rest black.
func grey(data []byte, bitpix, width, height int) image.Image {
	read, size := pixelReaders[bitpix], max(bitpix, -bitpix)/8
	if read == nil || width < 1 || height < 1 || len(data)/size/width < height {
		return nil
	}
	step := max(width, height)/600 + 1
	picture := image.NewGray(image.Rect(0, 0, (width+step-1)/step, (height+step-1)/step))
	var values []float64
	for y := height - 1; y >= 0; y -= step { // FITS has its first row at the bottom
		for x := 0; x < width; x += step {
			values = append(values, read(data[(y*width+x)*size:]))
		}
	}
	sorted := slices.DeleteFunc(slices.Sorted(slices.Values(values)), math.IsNaN)
	if len(sorted) == 0 {
		return picture
	}
	black, white := sorted[len(sorted)/10], sorted[len(sorted)*998/1000]
	for i, v := range values {
		if v > black {
			picture.Pix[i] = uint8(255 * min((v-black)/(white-black), 1))
		}
	}
	return picture
}
