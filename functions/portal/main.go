// Command portal is the Lambda function that serves the web pages.
package main

import (
	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/portalfn"
	"github.com/execplan/execplan/internal/app/cloud/withblobs"
	"github.com/execplan/execplan/internal/app/cloud/withstorage"
)

func main() {
	cloud.Start("portal", withblobs.With(withstorage.With(portalfn.Build)))
}
