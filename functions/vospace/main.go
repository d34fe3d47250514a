// Command vospace is the Lambda function that serves the planner's VOSpace, where users keep their files.
package main

import (
	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/vospacefn"
	"github.com/execplan/execplan/internal/app/cloud/withblobs"
)

func main() {
	cloud.Start("vospace", withblobs.With(vospacefn.Build))
}
