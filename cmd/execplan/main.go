// Command execplan is the Execution Planner's command line, and its server for one machine.
package main

import (
	"os"

	"github.com/execplan/execplan/internal/app/cli"
	"github.com/execplan/execplan/internal/compute/process"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

func main() {
	// The planner starts this same program again to run a workflow's scripts, and to run each job.
	// In such a process one of these two calls does the work, and never returns.
	script.Init()
	process.Init()

	os.Exit(cli.Main(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
