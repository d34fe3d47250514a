// Command trigger is the Lambda function that takes the calls to triggers.
package main

import "github.com/execplan/execplan/internal/app/cloud"

func main() {
	cloud.Start("trigger", cloud.API)
}
