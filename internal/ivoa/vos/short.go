package vos

import (
	"strings"

	"github.com/execplan/execplan/internal/model/document"
)

// Mark starts the short way to name a node of the planner's own VOSpace.
const Mark = "vos:"

// ParseShort reads a node's URI, or a path that is in the user's area unless it starts with a slash. The Mark may be left out.
func ParseShort(text string) (Path, error) {
	if strings.HasPrefix(text, Scheme) {
		return Parse(text)
	}
	return Path{document.Home}.Resolve(strings.TrimPrefix(text, Mark))
}

// Resolve reads a path, which starts at the folder p unless it starts at the root or at the user's area.
func (p Path) Resolve(text string) (Path, error) {
	if !strings.HasPrefix(text, "/") && !strings.HasPrefix(text+"/", document.Home+"/") {
		text = p.String() + "/" + strings.TrimPrefix(text+"/", "./")
	}
	return Parse(text)
}
