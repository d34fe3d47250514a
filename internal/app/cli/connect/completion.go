package connect

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	completionTimeout = 2 * time.Second
	maxCompletions    = 50
)

// CompleteJobs returns a function by which a shell completes a command's first argument with the idents of the newest jobs.
// If any statuses are given, the shell suggests only the jobs that have one of those statuses.
func (f *Flags) CompleteJobs(statuses ...document.Status) cobra.CompletionFunc {
	var statusNames []string
	for _, status := range statuses {
		statusNames = append(statusNames, string(status))
	}

	// A shell that is completing a word can neither show an error nor ask for a password. In those cases nothing is suggested.
	return func(cmd *cobra.Command, args []string, _ string) ([]cobra.Completion, cobra.ShellCompDirective) {
		if len(args) > 0 || f.user != "" {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		planner, err := f.Client()
		if err != nil {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}

		ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
		defer cancel()
		const allUsers = false
		list, _ := planner.Jobs(ctx, statusNames, maxCompletions, allUsers)

		var completions []cobra.Completion
		for _, job := range list.Jobs {
			description := output.Escape(string(job.Status) + " " + job.Name)
			completions = append(completions, cobra.CompletionWithDesc(output.Escape(job.Ident), description))
		}
		return completions, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
	}
}
