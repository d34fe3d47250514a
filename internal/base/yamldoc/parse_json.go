package yamldoc

// jsonParser builds nodes from text that is known to be valid JSON.
type jsonParser struct {
	budget
	tokens
}

func parseJSON(text []byte) (*node, error) {
	p := jsonParser{tokens: tokens{rest: text, line: 1}}
	return p.value("", 0)
}

func (p *jsonParser) value(path string, depth int) (*node, error) {
	token := p.next()
	n := &node{line: p.line}
	err := p.spend(path, n.line, depth, "")
	switch {
	case err != nil, token[0] == 'n':
	case token[0] == '[':
		n.kind, err = list, p.items(n, path, depth)
	case token[0] == '{':
		n.kind, err = mapping, p.entries(n, path, depth)
	case token[0] == '"':
		n.kind, n.text, n.quoted = scalar, unquote(token), true
	default:
		n.kind, n.text = scalar, string(token)
	}
	return n, err
}

func (p *jsonParser) items(n *node, path string, depth int) error {
	for p.more() {
		item, err := p.value(itemPath(path, len(n.items)), depth+1)
		if err != nil {
			return err
		}
		n.items = append(n.items, item)
	}
	return nil
}

func (p *jsonParser) entries(n *node, path string, depth int) error {
	seen := keyLines{}
	for p.more() {
		key, err := p.value(path, depth+1)
		if err != nil {
			return err
		}
		if err := seen.add(path, key.text, key.line); err != nil {
			return err
		}
		value, err := p.value(keyPath(path, key.text), depth+1)
		if err != nil {
			return err
		}
		n.entries = append(n.entries, entry{key: key.text, line: key.line, value: value})
	}
	return nil
}
