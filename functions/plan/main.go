// Command plan is the Lambda function that answers a request for a job with offers.
// It also serves every path that no other function serves, such as those that describe the service.
package main

import (
	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/withstorage"
)

func main() {
	cloud.Start("plan", withstorage.With(cloud.API))
}
