package notebook

import (
	"errors"
	"net/url"
	"path"
	"strings"

	"github.com/execplan/execplan/internal/ivoa/vos"
)

const (
	// Extension ends the name of a notebook's file.
	Extension = ".ipynb"
	// draftExtension is the extension that notebooks have in the examples of the Execution Planner draft.
	draftExtension = ".jpnb"
)

// FileName returns the name that a notebook's file has inside its job. source is a result of Resolve.
func FileName(source string) string {
	name := lastSegment(source)
	extension := path.Ext(name)
	if lower := strings.ToLower(extension); lower == Extension || lower == draftExtension {
		name = strings.TrimSuffix(name, extension)
	}

	// Jupyter hides a file whose name starts with a dot.
	name = strings.TrimLeft(name, ".")
	if name == "" || vos.CheckName(name+Extension) != nil {
		name = "notebook"
	}
	return name + Extension
}

func lastSegment(link string) string {
	if strings.HasPrefix(link, vos.Scheme) {
		node, _ := vos.Parse(link) // Resolve has checked the link.
		return node.Name()
	}

	parsed, err := url.Parse(link)
	if err != nil {
		return ""
	}
	return path.Base(parsed.Path)
}

// CheckStart returns an error for the user if the first bytes of a file show that it is not a notebook.
func CheckStart(start []byte) error {
	// A file in UTF-16 passes too. Its byte-order mark is dropped as invalid UTF-8, and its zero bytes are trimmed.
	text := strings.ToValidUTF8(string(start), "")
	text = strings.Trim(text, " \t\r\n\x00\ufeff")

	switch {
	case strings.HasPrefix(text, "{"):
		return nil
	case strings.HasPrefix(text, "<"):
		return errors.New("it is a web page and no notebook; give the URL of the file itself")
	case len(start) == 0:
		return errors.New("it is empty")
	}
	return errors.New("it is no notebook, since it is not JSON")
}
