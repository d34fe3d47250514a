// Command callout is the Lambda function that sends callouts.
package main

import (
	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/calloutfn"
)

func main() {
	cloud.Start("callout", calloutfn.Build)
}
