// Command reconcile is the Lambda function that launches, watches and removes the tasks in which jobs run.
package main

import (
	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/reconcilefn"
	"github.com/execplan/execplan/internal/app/cloud/withblobs"
	"github.com/execplan/execplan/internal/app/cloud/withstorage"
)

func main() {
	cloud.Start("reconcile", withblobs.With(withstorage.With(reconcilefn.Build)))
}
