// Command callout is the Lambda function that sends callouts, the messages that tell of a change in a job's status.
package main

import (
	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/calloutfn"
)

func main() {
	cloud.Start("callout", calloutfn.Build)
}
