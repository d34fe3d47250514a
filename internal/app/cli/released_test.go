package cli

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/execplan/execplan/internal/testkit"
)

func TestTheReleasedCommandLineIsKept(t *testing.T) {
	current := commandLineFacts(newRootCommand())
	current = append(current, variableFacts(testkit.RepoPath("internal"))...)

	for _, fact := range missingFacts(t, current) {
		t.Errorf("this was released, and has been removed or changed: %s", fact)
	}
}

func TestAChangeToTheReleasedCommandLineIsNoticed(t *testing.T) {
	root := newRootCommand()
	logs, _, err := root.Find([]string{"logs"})
	testkit.Check(t, err)
	logs.Flags().Lookup("follow").Shorthand = ""
	logs.Flags().Lookup("output").DefValue = "json"

	current := commandLineFacts(root)
	current = append(current, variableFacts(testkit.RepoPath("internal"))...)
	want := []string{"shorthand execplan logs --follow -f", `default execplan logs --output "table"`}
	testkit.Equal(t, "what is missing", missingFacts(t, current), want)

	root.RemoveCommand(logs)
	if !slices.Contains(missingFacts(t, commandLineFacts(root)), "command execplan logs") {
		t.Error("the removal of the command logs was not noticed")
	}
}

// missingFacts returns the facts about the release that are not among the current ones.
func missingFacts(t *testing.T, current []string) []string {
	text, err := os.ReadFile(testkit.RepoPath("testdata", "released", "command-line.txt"))
	testkit.Check(t, err)

	var missing []string
	for line := range strings.Lines(string(text)) {
		fact := strings.TrimSpace(line)
		if !strings.HasPrefix(fact, "#") && !slices.Contains(current, fact) {
			missing = append(missing, fact)
		}
	}
	return missing
}

// commandLineFacts describes every command and flag, one fact to a line. It includes those that cobra adds when it runs.
func commandLineFacts(root *cobra.Command) []string {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	root.InitDefaultVersionFlag()
	return commandFacts(root)
}

func commandFacts(cmd *cobra.Command) []string {
	path := cmd.CommandPath()
	facts := []string{"command " + path}
	for _, alias := range cmd.Aliases {
		facts = append(facts, "alias "+path+" "+alias)
	}

	cmd.InitDefaultHelpFlag()
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		facts = append(facts, flagFacts(path, flag)...)
	})

	for _, child := range cmd.Commands() {
		facts = append(facts, commandFacts(child)...)
	}
	return facts
}

func flagFacts(commandPath string, flag *pflag.Flag) []string {
	name := commandPath + " --" + flag.Name
	facts := []string{"flag " + name}
	if flag.Shorthand != "" {
		facts = append(facts, "shorthand "+name+" -"+flag.Shorthand)
	}
	// The type of a choice is its words, joined by bars. Each word is a fact of its own, so that a choice may gain words.
	for typeName := range strings.SplitSeq(flag.Value.Type(), "|") {
		facts = append(facts, "type "+name+" "+typeName)
	}
	return append(facts, fmt.Sprintf("default %s %q", name, flag.DefValue))
}

var variableLiteral = regexp.MustCompile(`"(EXECPLAN_[A-Z_]+)"`)

// variableFacts lists the EXECPLAN_ variables that the source under dir names, apart from tests and the test kit.
func variableFacts(dir string) []string {
	var facts []string
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.Name() == "testkit" {
			return fs.SkipDir
		}
		if !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return nil
		}
		source := testkit.Must(os.ReadFile(path))
		for _, match := range variableLiteral.FindAllSubmatch(source, -1) {
			facts = append(facts, "variable "+string(match[1]))
		}
		return nil
	})
	slices.Sort(facts)
	return testkit.Must(slices.Compact(facts), err)
}
