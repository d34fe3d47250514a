package preview

import (
	"bytes"
	"image/png"
	"net/http"
	"strings"
)

const (
	// MaxPictureBytes is the size of the largest file from which a picture is made.
	MaxPictureBytes = 32 << 20
	// maxWebImageBytes is the limit for formats that a browser shows, such as PNG.
	// It is lower, because such a file is sent unchanged and must fit in one reply on AWS.
	maxWebImageBytes = 4 << 20
	// svgSearchBytes is how far into a file its svg element may start.
	svgSearchBytes = 2048
)

const svgType = "image/svg+xml"

// placeholder is shown for a file in which no picture is found.
const placeholder = `<svg xmlns="http://www.w3.org/2000/svg" width="240" height="40">` +
	`<text x="4" y="24" fill="gray" font-family="sans-serif">There is no picture in it.</text></svg>`

// MayBePicture reports whether a file's name suggests an image, and the file is small enough for a preview.
func MayBePicture(name string, size int64) bool {
	switch extension(name) {
	case ".png", ".jpg", ".jpeg", ".gif", ".webp", ".svg":
		return size <= maxWebImageBytes
	case ".fits", ".fit", ".fts":
		return size <= MaxPictureBytes
	default:
		return false
	}
}

// Picture returns a version of a file that a browser can show in an img element. A web image is returned as it is, and
// a FITS image (astronomy's usual format) becomes a PNG. Any other file gives the placeholder.
// An SVG may contain scripts, so the caller must serve the result with a Content-Security-Policy that stops them.
func Picture(content []byte) (picture []byte, contentType string) {
	detected := http.DetectContentType(content)
	if strings.HasPrefix(detected, "image/") {
		return content, detected
	}
	start := content[:min(len(content), svgSearchBytes)]
	if bytes.Contains(start, []byte("<svg")) {
		return content, svgType
	}

	plane, found := firstFITSPlane(content)
	if !found {
		return []byte(placeholder), svgType
	}
	var encoded bytes.Buffer
	if err := png.Encode(&encoded, plane.render()); err != nil {
		return []byte(placeholder), svgType
	}
	return encoded.Bytes(), "image/png"
}
