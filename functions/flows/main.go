// Command flows is the Lambda function that serves pipes, stages and workflows, and does their work.
package main

import (
	"github.com/execplan/execplan/internal/cloud"
	"github.com/execplan/execplan/internal/cloud/blobs"
	"github.com/execplan/execplan/internal/cloud/errands"
	"github.com/execplan/execplan/internal/cloud/locations"
	"github.com/execplan/execplan/internal/script"
)

func main() {
	script.Init()
	cloud.Start("flows", blobs.With(locations.With(errands.Build)))
}
