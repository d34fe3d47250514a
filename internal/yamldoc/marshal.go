package yamldoc

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Marshal writes v as YAML with the keys, order and values of its JSON form.
// The result means the same in YAML 1.1 and 1.2.
func Marshal(v any) ([]byte, error) {
	data, err := json.Marshal(v)
	if err != nil {
		return nil, err
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	root, err := toYAML(decoder)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	if err := encoder.Encode(root); err != nil {
		return nil, err
	}
	err = encoder.Close()
	return out.Bytes(), err
}

func toYAML(decoder *json.Decoder) (*yaml.Node, error) {
	token, err := decoder.Token()
	if err != nil {
		return nil, err
	}
	n := &yaml.Node{Kind: yaml.ScalarNode}
	switch token := token.(type) {
	case json.Delim:
		n.Kind = yaml.MappingNode
		if token == '[' {
			n.Kind = yaml.SequenceNode
		}
		for decoder.More() {
			child, err := toYAML(decoder)
			if err != nil {
				return nil, err
			}
			n.Content = append(n.Content, child)
		}
		_, err = decoder.Token() // the closing bracket
	case string:
		n.Value = token
		if !isPlainText(token) {
			n.Style = yaml.DoubleQuotedStyle
		}
	case json.Number:
		n.Value = token.String()
		if f, err := token.Float64(); err == nil && strings.Contains(n.Value, "e") {
			n.Value = strconv.FormatFloat(f, 'f', -1, 64) // to YAML 1.1, 1e-7 is text
		}
	case nil:
		n.Value = "null"
	default:
		n.Value = fmt.Sprint(token)
	}
	return n, err
}

var (
	// Numbers, dates and YAML's own markers never start with a letter or a slash.
	plainText = regexp.MustCompile(`^[A-Za-z/][ -~]*$`)
	keyword   = regexp.MustCompile(`^(?i:y|n|yes|no|on|off|true|false|null)$`)
)

func isPlainText(text string) bool { return plainText.MatchString(text) && !keyword.MatchString(text) }
