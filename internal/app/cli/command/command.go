// Package command has what any subcommand of execplan may need: checks of its arguments, kinds of flags, signals and exit codes.
package command

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/base/yamldoc"
)

// These exit codes mean the same for every command.
const (
	// ExitFailure is the code of every error that is not an ExitError.
	ExitFailure = 1
	// ExitInterrupted is the code that shells use after Ctrl-C.
	ExitInterrupted = 130
)

// ExitError ends the program with a chosen exit code. For any other error, cli.Main returns ExitFailure.
type ExitError struct {
	Code int
	// Cause is printed before the program ends. It may be nil.
	Cause error
}

func (e *ExitError) Error() string {
	return fmt.Sprintf("exit code %d: %v", e.Code, e.Cause)
}

// FlagError takes an error in a command's flags, and adds the advice to read the command's help.
func FlagError(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w; see \"%s --help\"", err, cmd.CommandPath())
}

// UsageError returns an error that shows how the command is called.
func UsageError(cmd *cobra.Command) error {
	return fmt.Errorf("usage: %s", cmd.UseLine())
}

// RangeArgs is like cobra.RangeArgs, but its error shows how the command is called.
func RangeArgs(minArgs, maxArgs int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < minArgs || len(args) > maxArgs {
			return UsageError(cmd)
		}
		return nil
	}
}

// ExactArgs is like cobra.ExactArgs, but its error shows how the command is called.
func ExactArgs(count int) cobra.PositionalArgs {
	return RangeArgs(count, count)
}

// DirArg returns the optional second argument of a command that downloads into a folder. The default is the current folder.
func DirArg(args []string) string {
	if len(args) < 2 || args[1] == "" {
		return "."
	}
	return args[1]
}

// CheckLimit checks the value of a --limit flag.
func CheckLimit(limit int) error {
	if limit < 1 {
		return errors.New("--limit must be at least 1")
	}
	return nil
}

// WithInterrupt returns a context that ends on Ctrl-C, on a request to terminate, and when the terminal closes.
// Until stop is called, those signals do not end the program.
func WithInterrupt(parent context.Context) (ctx context.Context, stop context.CancelFunc) {
	return signal.NotifyContext(parent, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
}

// ReadDocument reads a file that is to be sent to a planner. The path "-" means standard input.
func ReadDocument(cmd *cobra.Command, path string) ([]byte, error) {
	source := cmd.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		source = file
	}

	text, err := io.ReadAll(io.LimitReader(source, yamldoc.MaxBytes+1))
	if err != nil {
		return nil, err
	}
	if len(text) > yamldoc.MaxBytes {
		return nil, fmt.Errorf("%s: %w", path, yamldoc.TooLarge())
	}
	return text, nil
}
