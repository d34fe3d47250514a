// Command uplink is the Lambda function that gives agents their orders, and takes their reports and output.
package main

import (
	"github.com/execplan/execplan/internal/cloud"
	"github.com/execplan/execplan/internal/cloud/blobs"
)

func main() { cloud.Start("uplink", blobs.With(cloud.Uplink)) }
