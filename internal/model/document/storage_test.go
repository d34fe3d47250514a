package document_test

import (
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

func TestHomeIsReplacedOnlyInThePlannersOwnVOSpace(t *testing.T) {
	for path, want := range map[string]string{"/~": "/ann", "/~/a/b": "/ann/a/b", "/~bob/a": "/~bob/a", "/a/~/b": "/a/~/b", "": ""} {
		storage := document.Storage{Type: document.VOSpaceStorage, Spec: document.StorageSpec{Path: path}}
		testkit.Equal(t, "the local path "+path, storage.ResolvePath("ann"), want)

		storage.Spec.Endpoint = "https://example.org/vospace"
		testkit.Equal(t, "the remote path "+path, storage.ResolvePath("ann"), path)
	}
}

func TestEachTypeOfStorageHasItsProperties(t *testing.T) {
	type properties struct{ local, startsEmpty, plannerChooses, plannerDeletes bool }
	cases := []struct {
		kind     document.Type
		spec     document.StorageSpec
		location string
		want     properties
	}{
		{document.EphemeralStorage, document.StorageSpec{}, "the job's disk", properties{startsEmpty: true, plannerChooses: true}},
		{document.HTTPStorage, document.StorageSpec{}, "the web", properties{}},
		{document.PersistentStorage, document.StorageSpec{Path: "/~/a"}, "/~/a in the planner's VOSpace", properties{local: true}},
		{document.VOSpaceStorage, document.StorageSpec{Path: "/a", Endpoint: "https://x.org"}, "/a in https://x.org", properties{}},
		{
			document.AmazonS3, document.StorageSpec{Bucket: "b", Path: "/p/", Lifecycle: document.Managed},
			"s3://b/p", properties{startsEmpty: true, plannerDeletes: true},
		},
		{
			document.RucioStorage, document.StorageSpec{Scope: "s", Name: "n", Lifecycle: document.Managed},
			"s:n", properties{startsEmpty: true},
		},
	}
	for _, c := range cases {
		storage := document.Storage{Type: c.kind, Spec: c.spec}
		got := properties{
			local:          storage.InLocalVOSpace(),
			startsEmpty:    storage.StartsEmpty(),
			plannerChooses: storage.PlannerChoosesLocation(),
			plannerDeletes: storage.DeletedByPlanner(),
		}
		testkit.Equal(t, "the properties of "+c.kind.Short(), got, c.want)
		testkit.Equal(t, "the location of "+c.kind.Short(), storage.DescribeLocation(), c.location)
	}
}

func TestAddingAMountLeavesTheOriginalAlone(t *testing.T) {
	original := document.Resources{}.WithMount(document.Storage{Name: "in"}, "/in", document.ReadOnly)
	extended := original.WithMount(document.Storage{Name: "out"}, "/out", document.ReadWrite)

	testkit.Equal(t, "the original's volumes", original.MainCompute().Volumes, []document.Volume{{Resource: "in", Path: "/in", Mode: "r"}})
	testkit.Equal(t, "the new volumes", extended.VolumesOf("out"), []document.Volume{{Resource: "out", Path: "/out", Mode: "rw"}})
	testkit.Equal(t, "whether in is writable", document.AnyWritable(extended.VolumesOf("in")), false)
	testkit.Equal(t, "whether out is writable", document.AnyWritable(extended.VolumesOf("out")), true)
}
