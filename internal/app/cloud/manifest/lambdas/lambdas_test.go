package lambdas_test

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/app/cloud/manifest/lambdas"
	"github.com/execplan/execplan/internal/testkit"
)

func TestEachProgramHasOneRow(t *testing.T) {
	var rows []string
	for _, function := range lambdas.Functions {
		rows = append(rows, function.Name)
	}
	slices.Sort(rows)

	var programs []string
	for _, folder := range testkit.Must(os.ReadDir(testkit.RepoPath("functions"))) {
		programs = append(programs, folder.Name())
	}
	testkit.Equal(t, "the names in the table", rows, programs)
}

func TestEachPathHasOneFunction(t *testing.T) {
	servedBy := map[string][]string{"the root": nil, "the other paths": nil}
	for _, function := range lambdas.Functions {
		paths := slices.Clone(function.Routes)
		if function.ServesRoot {
			paths = append(paths, "the root")
		}
		if function.ServesOtherPaths {
			paths = append(paths, "the other paths")
		}
		for _, path := range paths {
			servedBy[path] = append(servedBy[path], function.Name)
		}
	}

	for path, functions := range servedBy {
		if len(functions) != 1 {
			t.Errorf("%s: got the functions %q, want one", path, functions)
		}
	}
}

func TestAFunctionIsToldOfJustWhatItMayUse(t *testing.T) {
	for _, function := range lambdas.Functions {
		usesBucket := hasGrant(function, lambdas.ListBlobs, lambdas.GetBlobs, lambdas.PutBlobs, lambdas.DeleteBlobs,
			lambdas.ManageBlobs, lambdas.ManageMultipartBlobs)
		testkit.Equal(t, "NeedsBucket of "+function.Name, function.NeedsBucket, usesBucket)
		testkit.Equal(t, "NeedsQueue of "+function.Name, function.NeedsQueue, hasGrant(function, lambdas.SendToQueue))
	}
}

func hasGrant(function lambdas.Function, actions ...lambdas.Action) bool {
	return slices.ContainsFunc(function.Grants, func(grant lambdas.Grant) bool {
		return slices.Contains(actions, grant.Action)
	})
}

func TestNoFunctionLinksTheTable(t *testing.T) {
	testkit.Slow(t)
	list := exec.CommandContext(t.Context(), "go", "list", "-deps", "./functions/...")
	list.Dir = testkit.RepoPath()
	linked := strings.Fields(string(testkit.Must(list.Output())))

	const manifest = "github.com/execplan/execplan/internal/app/cloud/manifest"
	testkit.Equal(t, "whether a function links the table", slices.Contains(linked, manifest+"/lambdas"), false)
	testkit.Equal(t, "whether a function links the names of the variables", slices.Contains(linked, manifest), true)
}
