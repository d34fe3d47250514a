// Command callout is the Lambda function that sends callouts.
package main

import (
	"github.com/execplan/execplan/internal/cloud"
	"github.com/execplan/execplan/internal/cloud/caller"
)

func main() { cloud.Start("callout", caller.Build) }
