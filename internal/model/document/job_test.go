package document_test

import (
	"encoding/json"
	"testing"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

func TestThreeStatusesAreFinal(t *testing.T) {
	ended := map[string]bool{}
	for _, status := range document.Statuses() {
		ended[status] = document.Status(status).Ended()
	}
	want := map[string]bool{"PENDING": false, "RUNNING": false, "COMPLETED": true, "FAILED": true, "CANCELLED": true}
	testkit.Equal(t, "which statuses are final", ended, want)
}

func TestAReasonCarriesItsCodeTextAndPlace(t *testing.T) {
	ending := testkit.Must(json.Marshal(document.BadExit.Reasonf("the exit code was %d", 3)))
	testkit.Equal(t, "a job's reason", string(ending), `{"code":"exit-code","text":"the exit code was 3"}`)

	refusal := document.TooLong.ReasonAt("datetime[0]", "the limit is %s", "P1D")
	refusal.Line = 7
	testkit.Equal(t, "a refusal's code", refusal.Code, "duration")
	testkit.Equal(t, "a refusal as an issue", refusal.Issue(), fault.Issue{Path: "datetime[0]", Line: 7, Text: "the limit is P1D"})
}

func TestASiteIsTheStartOfASHA256Hash(t *testing.T) {
	testkit.Equal(t, "the site", document.SiteID("abc"), "ba7816bf8f01cfea")
}
