// Package output writes what the commands print: results as tables, YAML or JSON, messages about progress,
// and values in words that suit people.
//
// Names and messages come from planners and from other users, so all text for people has its control characters escaped.
package output

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/base/yamldoc"
)

const (
	formatTable = "table"
	formatYAML  = "yaml"
	formatJSON  = "json"
)

// MoreResults is the message that follows a list that --limit has cut short.
const MoreResults = "There are more; raise --limit to see them."

// Printer prints a command's result on its standard output, in the format that --output names.
type Printer struct {
	cmd    *cobra.Command
	format command.Choice
}

// AddFlag adds --output to a command, and returns the command's printer.
func AddFlag(cmd *cobra.Command) *Printer {
	printer := &Printer{
		cmd:    cmd,
		format: command.Choice{Value: formatTable, Allowed: []string{formatTable, formatYAML, formatJSON}},
	}
	printer.format.AddFlag(cmd, "output", "o", "how to print the result")
	return printer
}

// IsTable reports whether the result is printed for people, and not as YAML or JSON.
func (p *Printer) IsTable() bool {
	return p.format.Value == formatTable
}

// Print prints result as YAML or JSON, if the user asked for that. Otherwise it prints what writeText writes.
func (p *Printer) Print(result any, writeText func(io.Writer)) error {
	text, err := p.render(result, writeText)
	if err != nil {
		return fmt.Errorf("write the result as %s: %w", p.format.Value, err)
	}
	_, err = p.cmd.OutOrStdout().Write(text)
	return err
}

// PrintLine is like Print, for a result whose text for people is one line.
func (p *Printer) PrintLine(result any, line string) error {
	return p.Print(result, func(w io.Writer) {
		fmt.Fprintln(w, Escape(line))
	})
}

func (p *Printer) render(result any, writeText func(io.Writer)) ([]byte, error) {
	switch p.format.Value {
	case formatYAML:
		return yamldoc.Marshal(result)
	case formatJSON:
		text, err := json.MarshalIndent(result, "", "  ")
		if err != nil {
			return nil, err
		}
		return append(text, '\n'), nil
	default:
		// The text goes to a buffer first, so that there is one write, whose error can be checked.
		var buffer bytes.Buffer
		writeText(&buffer)
		return buffer.Bytes(), nil
	}
}

// Escape writes the control characters in text as Go does, such as \n and \x1b.
// The text then stays on one line, and cannot send commands to a terminal.
func Escape(text string) string {
	var escaped strings.Builder
	for _, char := range text {
		if unicode.IsControl(char) {
			escaped.WriteString(strings.Trim(strconv.QuoteRune(char), "'"))
		} else {
			escaped.WriteRune(char)
		}
	}
	return escaped.String()
}

// EscapeLines is like Escape, but keeps the line breaks.
func EscapeLines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = Escape(line)
	}
	return strings.Join(lines, "\n")
}
