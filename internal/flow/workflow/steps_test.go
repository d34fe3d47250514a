package workflow

import (
	"testing"

	"github.com/execplan/execplan/internal/platform/blob/memblob"
	"github.com/execplan/execplan/internal/testkit"
)

func TestATableThatAWaitingStepMakesAgainCountsOnce(t *testing.T) {
	s := &step{run: &run{Service: &Service{blobs: &memblob.Blobs{}}, record: &record{Ident: "a"}}}
	for _, table := range []string{"first", "first", "second"} {
		testkit.Check(t, s.Put(t.Context(), table, []byte(table)))
	}
	if want := int64(len("first" + "second")); s.Stored != want || s.run.stored != want {
		t.Errorf("got %d bytes for the step and %d for the workflow, want %d", s.Stored, s.run.stored, want)
	}
}
