package vos

import (
	"strings"

	"github.com/execplan/execplan/internal/model/document"
)

// ShortPrefix starts the short name of a node in the planner's own VOSpace, as in vos:data/image.fits.
const ShortPrefix = "vos:"

// ParseShort reads the URI of a node, or a short name with or without its "vos:".
// A short name is relative to the user's own area (their home folder, "~"), unless it starts with a slash.
func ParseShort(text string) (Path, error) {
	if strings.HasPrefix(text, Scheme) {
		return Parse(text)
	}
	home := Path{document.Home}
	return home.Resolve(strings.TrimPrefix(text, ShortPrefix))
}

// Resolve reads a path that is relative to the folder p, unless the text starts at the root ("/") or at the user's own area ("~").
func (p Path) Resolve(text string) (Path, error) {
	firstName, rest, _ := strings.Cut(text, "/")
	if strings.HasPrefix(text, "/") || firstName == document.Home {
		return Parse(text)
	}
	if firstName == "." {
		text = rest
	}
	return Parse(p.String() + "/" + text)
}
