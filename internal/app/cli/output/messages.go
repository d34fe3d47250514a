package output

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/base/fault"
)

// Messages writes one-line messages for people, such as progress and warnings.
type Messages struct {
	Writer io.Writer
}

// Stderr returns messages that go to a command's standard error.
func Stderr(cmd *cobra.Command) Messages {
	return Messages{Writer: cmd.ErrOrStderr()}
}

// Progress is like Stderr, but drops the messages if quiet is set.
func Progress(cmd *cobra.Command, quiet bool) Messages {
	if quiet {
		return Messages{Writer: io.Discard}
	}
	return Stderr(cmd)
}

// Printf writes one line.
func (m Messages) Printf(format string, args ...any) {
	fmt.Fprintln(m.Writer, Escape(fmt.Sprintf(format, args...)))
}

// Warnf writes one line that is marked as a warning.
func (m Messages) Warnf(format string, args ...any) {
	m.Printf("warning: %s", fmt.Sprintf(format, args...))
}

// WarnOfIssues writes a warning for each issue that a planner found in a document.
func (m Messages) WarnOfIssues(issues []fault.Issue) {
	for _, issue := range issues {
		m.Warnf("%s", issue)
	}
}

// ReportOutage says that the planner has stopped answering, and that the command keeps trying.
func (m Messages) ReportOutage(err error) {
	m.Printf("Trying again, because %v", err)
}
