// Command plan is the Lambda function that answers requests, and describes the service.
package main

import (
	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/withstorage"
)

func main() {
	cloud.Start("plan", withstorage.With(cloud.API))
}
