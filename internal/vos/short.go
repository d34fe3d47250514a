package vos

import (
	"strings"

	"github.com/execplan/execplan/internal/document"
)

// Mark starts the short way to name a node of the planner's own VOSpace.
const Mark = "vos:"

// ParseShort reads a node's URI, or a path that is in the user's area unless it starts with a slash. The Mark may be left out.
func ParseShort(text string) (Path, error) {
	if strings.HasPrefix(text, Scheme) {
		return Parse(text)
	}
	text = strings.TrimPrefix(text, Mark)
	if !strings.HasPrefix(text, "/") && !strings.HasPrefix(text+"/", document.Home+"/") {
		text = document.Home + "/" + strings.TrimPrefix(text+"/", "./")
	}
	return Parse(text)
}
