package request

import (
	"cmp"
	"encoding/json"
	"regexp"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/model/document"
)

// MaxLinkLength bounds the URL of a notebook, and that of its requirements.
const MaxLinkLength = 4096

func jupyter(spec *yamldoc.Fields) (n document.Notebook) {
	link := func(v yamldoc.Value, base string) string {
		if strings.TrimSpace(v.Text()) == "" {
			return ""
		}
		resolved, err := notebook.Resolve(base, v.Text())
		if err != nil {
			v.Fail("%v", err)
		} else if len(resolved) > MaxLinkLength {
			v.Exceed("is %d bytes long; the limit is %d", len(resolved), MaxLinkLength)
		}
		return resolved
	}
	n.Source = link(spec.Get("notebook"), "")
	n.Requirements = link(spec.Get("requirements"), n.Source)
	n.Mode = cmp.Or(spec.Get("mode").OneOf(document.Interactive, document.Batch), document.Interactive)
	n.Parameters = parameters(spec.Get("parameters"))
	return n
}

var (
	variableName   = regexp.MustCompile(`^[\pL_][\pL\p{Nd}_]*$`)
	pythonKeywords = strings.Fields(`False None True and as assert async await break class continue def del elif else except finally
		for from global if import in is lambda nonlocal not or pass raise return try while with yield`)
	// looseNumber matches the numbers that people write and JSON does not have, but for those like 007, which are names.
	looseNumber = regexp.MustCompile(`^[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d{1,3})?$`)
)

// parameters keep the types that they are written with.
func parameters(v yamldoc.Value) json.RawMessage {
	pairs := v.Pairs(MaxArguments)
	for _, pair := range pairs {
		if !variableName.MatchString(pair.Key) || slices.Contains(pythonKeywords, pair.Key) {
			pair.Value.Fail("%s cannot be the name of a variable", fault.Quote(pair.Key))
		}
	}
	if len(pairs) == 0 {
		return nil
	}
	return v.JSON(func(text string, quoted bool) (any, bool) {
		switch word := strings.ToLower(text); {
		case quoted:
		case word == "true", word == "false":
			return word == "true", true
		case looseNumber.MatchString(text):
			return strictNumber(text), true
		}
		return nil, false
	})
}

var bareDot = regexp.MustCompile(`^(-?)(\d*)\.(\d*)`)

// strictNumber keeps every digit, since an identifier of 19 would not survive as a float.
func strictNumber(text string) json.Number {
	text = strings.TrimPrefix(text, "+")
	if m := bareDot.FindStringSubmatch(text); m != nil {
		text = m[1] + cmp.Or(m[2], "0") + "." + cmp.Or(m[3], "0") + text[len(m[0]):]
	}
	return json.Number(text)
}

// checkWorkspace refuses a volume of the user's own in the notebook's folder that the notebook could not be saved to.
func checkWorkspace(v yamldoc.Value, r document.Request) {
	for _, compute := range r.Resources.Compute {
		for _, volume := range compute.Volumes {
			if r.Executable.Type == document.JupyterNotebook && volume.Path == notebook.Workspace && volume.Mode != document.ReadWrite {
				v.Fail("the notebook is saved in %s, so the volume there needs mode rw", notebook.Workspace)
			}
		}
	}
}
