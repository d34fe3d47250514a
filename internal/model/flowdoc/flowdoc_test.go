package flowdoc_test

import (
	"encoding/json"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
)

func TestAnActivityShowsItsMostPressingStatus(t *testing.T) {
	for want, activity := range map[document.Status]flowdoc.Activity{
		"":          {},
		"COMPLETED": {Completed: 2},
		"RUNNING":   {Completed: 2, Running: 1},
		"FAILED":    {Completed: 2, Running: 1, Failed: 1},
	} {
		testkit.Equal(t, "the status", activity.Status(), want)
	}
}

func TestAFailureIsWrittenBesideTheOtherFields(t *testing.T) {
	work := flowdoc.StageWork{Chunk: "a.fits"}
	testkit.Equal(t, "work that goes well", string(testkit.Must(json.Marshal(work))), `{"chunk":"a.fits"}`)

	work.Error = "no offer"
	work.Retry = testkit.NewClock().Now()
	want := `{"chunk":"a.fits","error":"no offer","retry":"2027-01-04T12:00:00Z"}`
	testkit.Equal(t, "work that is held up", string(testkit.Must(json.Marshal(work))), want)
}
