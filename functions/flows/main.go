// Command flows is the Lambda function that serves pipes, stages and workflows, and does their work.
package main

import (
	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/flowsfn"
	"github.com/execplan/execplan/internal/app/cloud/withblobs"
	"github.com/execplan/execplan/internal/app/cloud/withstorage"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

func main() {
	// Workflows run their scripts in child processes of this program. In such a child, Init does not return.
	script.Init()
	cloud.Start("flows", withblobs.With(withstorage.With(flowsfn.Build)))
}
