package xmldoc_test

import (
	"testing"

	"github.com/execplan/execplan/internal/base/xmldoc"
)

func TestDocumentsAsPeopleSaveThem(t *testing.T) {
	for form, text := range map[string]string{
		"clean":             "<a>\n<b>Zoë é</b></a>",
		"with CR":           "<a>\r<b>Zoë é</b></a>",
		"with CRLF":         "\ufeff<a>\r\n<b>Zoë &eacute;</b></a>",
		"in Windows-1252":   "<a>\n<b>Zo\xeb \xe9</b></a>",
		"with a stray byte": "<a>\n<b>Zoë \xe9</b></a>",
		"as it declares":    "<?xml version='1.0' encoding='macintosh'?><a>\n<b>Zo\x91 \x8e</b></a>",
	} {
		root, err := xmldoc.Parse([]byte(text))
		if err != nil {
			t.Errorf("%s: %v", form, err)
			continue
		}
		if got := root.Children[0]; got.Text != "Zoë é" || got.Line != 2 {
			t.Errorf("%s: got %q on line %d", form, got.Text, got.Line)
		}
	}
}
