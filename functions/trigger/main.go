// Command trigger is the Lambda function that serves the URLs of jobs' triggers.
package main

import "github.com/execplan/execplan/internal/app/cloud"

func main() {
	cloud.Start("trigger", cloud.API)
}
