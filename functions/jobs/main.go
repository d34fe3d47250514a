// Command jobs is the Lambda function that serves jobs, their logs and UWS.
// UWS, the Universal Worker Service, is the IVOA's standard interface to jobs.
package main

import (
	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/withblobs"
	"github.com/execplan/execplan/internal/app/cloud/withstorage"
)

func main() {
	cloud.Start("jobs", withblobs.With(withstorage.With(cloud.API)))
}
