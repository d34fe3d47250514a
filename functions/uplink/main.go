// Command uplink is the Lambda function that gives agents their orders, and takes their reports and output.
package main

import (
	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/withblobs"
)

func main() {
	cloud.Start("uplink", withblobs.With(cloud.Uplink))
}
