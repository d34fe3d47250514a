package yamldoc

// jsonParser builds nodes from text that is known to be valid JSON.
type jsonParser struct {
	scanner jsonScanner
	size    sizeCounter
}

func parseJSON(text []byte) (*node, error) {
	parser := jsonParser{scanner: jsonScanner{rest: text, line: 1}}
	return parser.readValue("", 0)
}

func (p *jsonParser) readValue(path string, depth int) (*node, error) {
	token := p.scanner.next()
	value := &node{line: p.scanner.line}

	// The text of the values is not counted. JSON has no aliases, so all that text together cannot be longer than the document.
	if err := p.size.add(path, value.line, depth, ""); err != nil {
		return nil, err
	}

	var err error
	switch token[0] {
	case 'n': // The token is null.
		value.kind = nullKind
	case '[':
		value.kind = listKind
		value.items, err = p.readItems(path, depth)
	case '{':
		value.kind = mappingKind
		value.entries, err = p.readEntries(path, depth)
	case '"':
		value.kind = scalarKind
		value.text = unquote(token)
		value.quoted = true
	default:
		value.kind = scalarKind
		value.text = string(token)
	}
	return value, err
}

// readItems reads the rest of an array, after its opening bracket.
func (p *jsonParser) readItems(path string, depth int) ([]*node, error) {
	var items []*node
	for p.scanner.more() {
		item, err := p.readValue(itemPath(path, len(items)), depth+1)
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, nil
}

// readEntries reads the rest of an object, after its opening bracket.
func (p *jsonParser) readEntries(path string, depth int) ([]entry, error) {
	var entries []entry
	seen := keyLines{}
	for p.scanner.more() {
		key, err := p.readValue(path, depth+1)
		if err != nil {
			return nil, err
		}
		if err := seen.add(path, key.text, key.line); err != nil {
			return nil, err
		}

		value, err := p.readValue(keyPath(path, key.text), depth+1)
		if err != nil {
			return nil, err
		}
		entries = append(entries, entry{key: key.text, line: key.line, value: value})
	}
	return entries, nil
}
