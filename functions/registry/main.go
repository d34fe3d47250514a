// Command registry is the Lambda function that publishes, harvests and searches resources.
package main

import (
	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/registryfn"
)

func main() {
	cloud.Start("registry", registryfn.Build)
}
