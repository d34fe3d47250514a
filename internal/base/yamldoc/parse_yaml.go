package yamldoc

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/execplan/execplan/internal/base/fault"
)

func parseYAML(text []byte) (*node, error) {
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	root := &node{line: 1}
	var b budget
	for {
		var doc yaml.Node
		if err := decoder.Decode(&doc); errors.Is(err, io.EOF) {
			return root, nil
		} else if err != nil {
			return nil, syntaxError(text, err)
		}
		n, err := b.fromYAML(doc.Content[0], "", 0)
		switch {
		case err != nil:
			return nil, err
		case n.kind == null: // what a stray "---" leaves
		case root.kind != null:
			return nil, invalid("", n.line, "a second document starts here; send one at a time")
		default:
			root = n
		}
	}
}

func (b *budget) fromYAML(y *yaml.Node, path string, depth int) (*node, error) {
	if y.Kind == yaml.AliasNode {
		y = y.Alias
	}
	if err := b.spend(path, y.Line, depth, y.Value); err != nil {
		return nil, err
	}
	if y.Style&yaml.TaggedStyle != 0 && !plainTag.MatchString(y.Tag) {
		return nil, invalid(path, y.Line, "the tag %s is not supported; quote a value that starts with !", fault.Quote(y.Tag))
	}

	n := &node{text: y.Value, line: y.Line, quoted: y.Style&^yaml.TaggedStyle != 0 || y.Style != 0 && y.Tag == "!!str"}
	switch n.block = y.Style&(yaml.LiteralStyle|yaml.FoldedStyle) != 0; {
	case y.Kind == yaml.MappingNode:
		n.kind = mapping
		return n, b.fillMapping(n, y, path, depth)
	case y.Kind == yaml.SequenceNode:
		n.kind = list
		for i, item := range y.Content {
			child, err := b.fromYAML(item, itemPath(path, i), depth+1)
			if err != nil {
				return nil, err
			}
			n.items = append(n.items, child)
		}
	case y.ShortTag() != "!!null":
		n.kind = scalar
	}
	return n, nil
}

var plainTag = regexp.MustCompile(`^!!(str|int|float|bool|null|timestamp|map|seq|merge)$`)

func (b *budget) fillMapping(n *node, y *yaml.Node, path string, depth int) error {
	seen := keyLines{}
	var sources []*node
	for i := 0; i < len(y.Content); i += 2 {
		key, err := b.fromYAML(y.Content[i], path, depth+1)
		switch {
		case err != nil:
			return err
		case key.kind == list || key.kind == mapping:
			return invalid(path, key.line, "a key must be plain text; quote a value that starts with { or [")
		case strings.HasPrefix(key.text, "\u00a0"):
			return invalid(path, key.line, "the line is indented with no-break spaces; use plain spaces")
		}
		value, err := b.fromYAML(y.Content[i+1], keyPath(path, key.text), depth+1)
		switch {
		case err != nil:
			return err
		case y.Content[i].ShortTag() != "!!merge":
			if err := seen.add(path, key.text, key.line); err != nil {
				return err
			}
			n.entries = append(n.entries, entry{key: key.text, line: key.line, value: value})
		case value.kind == list:
			sources = append(sources, value.items...)
		default:
			sources = append(sources, value)
		}
	}

	for _, source := range sources {
		if source.kind != mapping {
			return invalid(keyPath(path, "<<"), source.line, "only mappings can be merged")
		}
		for _, e := range source.entries {
			if _, overridden := seen[e.key]; !overridden {
				seen[e.key], e.merged = e.line, true
				n.entries = append(n.entries, e)
			}
		}
	}
	return nil
}

var (
	parserMessage = regexp.MustCompile(`(?s)^yaml: (?:line (\d+): )?(.*)`)
	unknownAnchor = regexp.MustCompile(`^unknown anchor '(.*)' referenced`)
)

// slips are the usual causes of a parser's less helpful messages.
var slips = []struct {
	pattern *regexp.Regexp
	advice  string
}{
	{regexp.MustCompile("(?m)^```"), "the line is a Markdown fence; remove it"},
	{regexp.MustCompile(`(?m)^[ \t]*(//|/\*)`), "JSON has no comments, and YAML's start with #"},
	{regexp.MustCompile(`:\x{a0}`), "a no-break space follows the colon; use a plain space"},
	{regexp.MustCompile(`(?m)^ *\t\s*[\w-]`), "the line is indented with a tab; use spaces"},
}

// syntaxError turns the parser's message into an issue with a line and, for the usual slips, advice.
func syntaxError(text []byte, err error) error {
	line, message := 1, err.Error()
	if m := parserMessage.FindStringSubmatch(message); m != nil {
		message = m[2]
		if n, err := strconv.Atoi(m[1]); err == nil {
			line = n
		}
	}
	if strings.Contains(message, "exceeded max depth") {
		return new(budget).spend("", line, MaxDepth+1, "")
	}
	if m := unknownAnchor.FindStringSubmatch(message); m != nil {
		line = lineAt(text, max(0, bytes.Index(text, []byte("*"+m[1]))))
		message += "; quote a value that starts with *"
	}
	for _, slip := range slips {
		// A slip far from where the parser stopped is more likely part of some harmless text.
		for _, at := range slip.pattern.FindAllIndex(text, 100) {
			if found := lineAt(text, at[0]); found >= line-2 && found <= line+2 {
				return invalid("", found, "not valid YAML or JSON: %s", slip.advice)
			}
		}
	}
	return invalid("", line, "not valid YAML or JSON: %s", fault.Clip(message, 200))
}
