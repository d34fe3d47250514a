// Package cloudwatch records the metrics of a planner on AWS. It writes them to a Lambda function's log in CloudWatch's
// embedded metric format, which needs no API call and no permission.
package cloudwatch

import (
	"encoding/json"
	"io"
	"time"

	"github.com/execplan/execplan/internal/platform/metrics"
)

const (
	// Namespace is the CloudWatch namespace of the metrics of all planners.
	Namespace = "Execplan"
	// Dimension is the field that tells planners apart. Its value is the name of the planner's CloudFormation stack.
	// CloudWatch keeps a separate series for each value of a field that is declared as a dimension.
	Dimension = "Stack"
)

type jsonObject = map[string]any

// New returns a meter that writes one line to log for each measurement of the given stack.
//
// A metric's label is an ordinary field of the line, not a dimension, because each value of a dimension is billed as
// a separate metric. Logs Insights, CloudWatch's search of logs, can still group by the label.
func New(log io.Writer, stack string, clock func() time.Time) metrics.Meter {
	return func(metric metrics.Metric, label string, value float64) {
		line := jsonObject{
			"_aws": jsonObject{
				"Timestamp":         clock().UnixMilli(),
				"CloudWatchMetrics": []jsonObject{directive(metric)},
			},
			Dimension:             stack,
			metric.CloudWatchName: value,
			metric.Label:          label,
		}
		_ = json.NewEncoder(log).Encode(line) // If the log cannot be written, there is nowhere to report that.
	}
}

// directive returns the part of a line that tells CloudWatch which field is the metric.
func directive(metric metrics.Metric) jsonObject {
	unit := "Count"
	if metric.IsDuration {
		unit = "Seconds"
	}
	return jsonObject{
		"Namespace":  Namespace,
		"Dimensions": [][]string{{Dimension}},
		"Metrics":    []jsonObject{{"Name": metric.CloudWatchName, "Unit": unit}},
	}
}
