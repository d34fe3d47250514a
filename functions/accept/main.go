// Command accept is the Lambda function that reads, accepts and rejects offers.
package main

import "github.com/execplan/execplan/internal/app/cloud"

func main() {
	cloud.Start("accept", cloud.API)
}
