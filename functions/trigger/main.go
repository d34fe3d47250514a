// Command trigger is the Lambda function that serves the URLs of jobs' triggers.
// A trigger is a URL through which another service starts or cancels a job.
package main

import "github.com/execplan/execplan/internal/app/cloud"

func main() {
	cloud.Start("trigger", cloud.API)
}
