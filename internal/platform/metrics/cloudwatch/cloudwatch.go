// Package cloudwatch is the metrics on AWS. It writes them to a function's log in the embedded metric format, which takes no call and no permission.
package cloudwatch

import (
	"encoding/json"
	"io"
	"time"

	"github.com/execplan/execplan/internal/platform/metrics"
)

// Namespace has the metrics of all planners, and Dimension tells those apart.
const (
	Namespace = "Execplan"
	Dimension = "Stack"
)

// New returns the meter of one stack. A label is no dimension, since each of its values would be billed as a metric; Logs Insights can group by it.
func New(log io.Writer, stack string, clock func() time.Time) metrics.Meter {
	type object = map[string]any
	return func(m metrics.Metric, label string, value float64) {
		unit := "Count"
		if m.Seconds {
			unit = "Seconds"
		}
		directive := object{"Namespace": Namespace, "Dimensions": [][]string{{Dimension}}, "Metrics": []object{{"Name": m.Name, "Unit": unit}}}
		_ = json.NewEncoder(log).Encode(object{ // a log that cannot be written has nowhere to say so
			"_aws": object{"Timestamp": clock().UnixMilli(), "CloudWatchMetrics": []object{directive}}, Dimension: stack, m.Name: value, m.Label: label,
		})
	}
}
