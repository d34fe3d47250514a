// Command registry is the Lambda function for the registry, which is a directory of IVOA services.
// It publishes and searches the registry's records, and copies the records of other registries.
package main

import (
	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/registryfn"
)

func main() {
	cloud.Start("registry", registryfn.Build)
}
