package yamldoc

import (
	"bytes"
	"encoding/json"
	"fmt"
)

// jsonParser builds nodes from text that is known to be valid JSON.
type jsonParser struct {
	budget
	text         []byte
	decoder      *json.Decoder
	offset, line int
}

func parseJSON(text []byte) (*node, error) {
	p := jsonParser{text: text, decoder: json.NewDecoder(bytes.NewReader(text)), line: 1}
	p.decoder.UseNumber()
	return p.value("", 0)
}

func (p *jsonParser) token() (json.Token, error) {
	token, err := p.decoder.Token()
	offset := int(p.decoder.InputOffset())
	p.line += bytes.Count(p.text[p.offset:offset], []byte("\n"))
	p.offset = offset
	return token, err
}

func (p *jsonParser) value(path string, depth int) (*node, error) {
	token, err := p.token()
	if err != nil {
		return nil, err
	}
	n := &node{line: p.line}
	if err := p.spend(path, n.line, depth, ""); err != nil {
		return nil, err
	}
	switch token {
	case nil:
		return n, nil
	case json.Delim('['):
		n.kind, err = list, p.items(n, path, depth)
	case json.Delim('{'):
		n.kind, err = mapping, p.entries(n, path, depth)
	default:
		n.kind, n.text = scalar, fmt.Sprint(token)
		_, n.quoted = token.(string)
		return n, nil
	}
	if err != nil {
		return nil, err
	}
	_, err = p.token() // the closing bracket
	return n, err
}

func (p *jsonParser) items(n *node, path string, depth int) error {
	for p.decoder.More() {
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
	for p.decoder.More() {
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
