// Package language reads and checks workflows. Its language is the workflow description language of the Japanese
// Virtual Observatory (JVO), in JVO's own XML form or in a shorter YAML form.
//
// Read works in two passes. First a reader (xml.go or yaml.go) builds a tree of activities. Then the checker (check.go)
// numbers the activities, compiles their code, and checks that they fit the declared variables. Both passes collect
// mistakes instead of stopping, so that the user learns of them all at once.
package language

import (
	"bytes"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/xmldoc"
)

// These are the limits of one workflow.
const (
	MaxBytes      = 256 << 10
	MaxActivities = 200
	MaxVariables  = 100
	// MaxParallel limits how many branches of a parfor run at one time. Nested parfors share this limit.
	MaxParallel = 100
)

// Read reads and checks a workflow in XML or YAML. Its error is a fault that gives the line of each mistake.
func Read(data []byte) (*Workflow, error) {
	if len(data) > MaxBytes {
		return nil, fault.New(fault.OverLimit, "a workflow is limited to %d KiB", MaxBytes>>10)
	}

	read := readYAML
	if isXML(data) {
		read = readXML
	}
	c := newChecker()
	if err := read(c, data); err != nil {
		return nil, err
	}

	c.checkWorkflow()
	if err := c.err(); err != nil {
		return nil, err
	}
	return c.workflow, nil
}

func isXML(data []byte) bool {
	text := bytes.TrimSpace(xmldoc.ToUTF8(data))
	return bytes.HasPrefix(text, []byte("<"))
}
