package cloudwatch_test

import (
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/platform/metrics"
	"github.com/execplan/execplan/internal/platform/metrics/cloudwatch"
	"github.com/execplan/execplan/internal/testkit"
)

func TestAMeasureIsOneLineOfTheEmbeddedFormat(t *testing.T) {
	var log strings.Builder
	meter := cloudwatch.New(&log, "survey", testkit.NewClock().Now)
	meter(metrics.StartError, "gpu", 1.5)

	want := `{"Stack":"survey","StartError":1.5,"_aws":{"CloudWatchMetrics":[` +
		`{"Dimensions":[["Stack"]],"Metrics":[{"Name":"StartError","Unit":"Seconds"}],"Namespace":"Execplan"}` +
		`],"Timestamp":1799064000000},"pool":"gpu"}` + "\n"
	testkit.Equal(t, "the log", log.String(), want)
}
