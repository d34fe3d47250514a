package yamldoc

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/execplan/execplan/internal/base/fault"
)

const noBreakSpace = "\u00a0"

// supportedTag matches the tags that a user may write in a document.
var supportedTag = regexp.MustCompile(`^!!(str|int|float|bool|null|timestamp|map|seq|merge)$`)

// parseYAML reads YAML text. The text may have several documents, separated by "---", but all except one must be empty or null.
func parseYAML(text []byte) (*node, error) {
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	root := &node{kind: nullKind, line: 1}
	var converter yamlConverter

	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return root, nil
		}
		if err != nil {
			return nil, syntaxError(text, err)
		}

		content, err := converter.convert(document.Content[0], "", 0)
		if err != nil {
			return nil, err
		}
		if content.kind == nullKind {
			continue // A stray "---" makes an empty document.
		}
		if root.kind != nullKind {
			return nil, invalidAt("", content.line, "a second document starts here; send one at a time")
		}
		root = content
	}
}

// yamlConverter turns the nodes of the YAML library into the nodes of this package. It expands aliases and merge keys.
type yamlConverter struct {
	size sizeCounter
}

func (c *yamlConverter) convert(source *yaml.Node, path string, depth int) (*node, error) {
	if source.Kind == yaml.AliasNode {
		source = source.Alias
	}
	if err := c.size.add(path, source.Line, depth, source.Value); err != nil {
		return nil, err
	}
	if hasWrittenTag(source) && !supportedTag.MatchString(source.Tag) {
		return nil, invalidAt(path, source.Line, "the tag %s is not supported; quote a value that starts with !", fault.Quote(source.Tag))
	}

	value := &node{
		text:   source.Value,
		line:   source.Line,
		quoted: isQuoted(source),
		block:  source.Style&(yaml.LiteralStyle|yaml.FoldedStyle) != 0,
	}
	var err error
	switch {
	case source.Kind == yaml.MappingNode:
		value.kind = mappingKind
		value.entries, err = c.convertEntries(source, path, depth)
	case source.Kind == yaml.SequenceNode:
		value.kind = listKind
		value.items, err = c.convertItems(source, path, depth)
	case source.ShortTag() == "!!null":
		value.kind = nullKind
	default:
		value.kind = scalarKind
	}
	return value, err
}

func hasWrittenTag(source *yaml.Node) bool { return source.Style&yaml.TaggedStyle != 0 }

// isQuoted reports whether a scalar has quotes, is a block, or has the tag !!str written on it.
func isQuoted(source *yaml.Node) bool {
	// For a scalar, every other bit of Style stands for a kind of quotes or of block.
	styleWithoutTag := source.Style &^ yaml.TaggedStyle
	if styleWithoutTag != 0 {
		return true
	}
	return hasWrittenTag(source) && source.Tag == "!!str"
}

func (c *yamlConverter) convertItems(list *yaml.Node, path string, depth int) ([]*node, error) {
	var items []*node
	for i, source := range list.Content {
		item, err := c.convert(source, itemPath(path, i), depth+1)
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, nil
}

// convertEntries returns the mapping's own entries, and then the entries that its merge keys (<<) bring in.
func (c *yamlConverter) convertEntries(mapping *yaml.Node, path string, depth int) ([]entry, error) {
	var entries []entry
	var toMerge []*node
	seen := keyLines{}

	// The library lists keys and values in turn.
	for i := 0; i < len(mapping.Content); i += 2 {
		key, err := c.convertKey(mapping.Content[i], path, depth+1)
		if err != nil {
			return nil, err
		}
		value, err := c.convert(mapping.Content[i+1], keyPath(path, key.text), depth+1)
		if err != nil {
			return nil, err
		}

		isMergeKey := mapping.Content[i].ShortTag() == "!!merge"
		switch {
		case isMergeKey && value.kind == listKind:
			toMerge = append(toMerge, value.items...)
		case isMergeKey:
			toMerge = append(toMerge, value)
		default:
			if err := seen.add(path, key.text, key.line); err != nil {
				return nil, err
			}
			entries = append(entries, entry{key: key.text, line: key.line, value: value})
		}
	}
	return appendMerged(entries, toMerge, seen, path)
}

func (c *yamlConverter) convertKey(source *yaml.Node, path string, depth int) (*node, error) {
	key, err := c.convert(source, path, depth)
	if err != nil {
		return nil, err
	}
	if key.kind == listKind || key.kind == mappingKind {
		return nil, invalidAt(path, key.line, "a key must be plain text; quote a value that starts with { or [")
	}
	if strings.HasPrefix(key.text, noBreakSpace) {
		return nil, invalidAt(path, key.line, "the line is indented with no-break spaces; use plain spaces")
	}
	return key, nil
}

// appendMerged appends the entries of each mapping in toMerge, except the entries whose keys are in seen.
// So the first entry for a key wins.
func appendMerged(entries []entry, toMerge []*node, seen keyLines, path string) ([]entry, error) {
	for _, mapping := range toMerge {
		if mapping.kind != mappingKind {
			return nil, invalidAt(keyPath(path, "<<"), mapping.line, "only mappings can be merged")
		}
		for _, candidate := range mapping.entries {
			if _, overridden := seen[candidate.key]; overridden {
				continue
			}
			seen[candidate.key] = candidate.line
			candidate.merged = true
			entries = append(entries, candidate)
		}
	}
	return entries, nil
}
