package command

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// Choice is the value of a flag that takes one of a few words, in upper or lower case.
type Choice struct {
	// Value is the chosen word, in lower case. Before the flags are parsed it is the default.
	Value   string
	Allowed []string
}

// AddFlag adds the flag to a command. A shell can complete its words.
func (c *Choice) AddFlag(cmd *cobra.Command, name, shorthand, usage string) {
	cmd.Flags().VarP(c, name, shorthand, usage)
	CompleteFlag(cmd, name, c.Allowed)
}

// String implements pflag.Value.
func (c *Choice) String() string {
	return c.Value
}

// Type implements pflag.Value. The help shows it after the flag's name.
func (c *Choice) Type() string {
	return strings.Join(c.Allowed, "|")
}

// Set implements pflag.Value.
func (c *Choice) Set(text string) error {
	word := strings.ToLower(text)
	if !slices.Contains(c.Allowed, word) {
		return fmt.Errorf("must be one of %s", strings.Join(c.Allowed, ", "))
	}
	c.Value = word
	return nil
}

// CompleteFlag makes a shell offer the given words as values of a flag that the command already has.
func CompleteFlag(cmd *cobra.Command, name string, words []string) {
	complete := cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(name, complete))
}
