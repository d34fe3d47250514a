// Command plan is the Lambda function that answers requests, and describes the service.
package main

import "github.com/execplan/execplan/internal/cloud"

func main() { cloud.Start("plan", cloud.API) }
