// Package metrics is the port to the operator's monitoring. It defines the planner's metrics, and the function that records them.
package metrics

// Metric describes a counter, or a distribution of durations.
type Metric struct {
	// CloudWatchName is the metric's name in CloudWatch.
	CloudWatchName string
	// PrometheusName is the metric's name in Prometheus.
	PrometheusName string
	Help           string
	// Label is the name of the metric's only label. The label must have few possible values.
	Label string
	// IsDuration is true for a distribution of durations in seconds, and false for a counter.
	IsDuration bool
}

// The metrics of the planner.
var (
	Plans = Metric{
		CloudWatchName: "Plans",
		PrometheusName: "execplan_plans_total",
		Label:          "result",
		Help:           "Requests that this planner's own pools have answered.",
	}
	Accepts = Metric{
		CloudWatchName: "Accepts",
		PrometheusName: "execplan_accepts_total",
		Label:          "outcome",
		Help:           "Calls to accept an offer: ok, or the code of the refusal.",
	}
	JobsEnded = Metric{
		CloudWatchName: "JobsEnded",
		PrometheusName: "execplan_jobs_ended_total",
		Label:          "outcome",
		Help:           "Jobs that have ended: completed, or the code of the reason.",
	}
	PromisesBroken = Metric{
		CloudWatchName: "PromisesBroken",
		PrometheusName: "execplan_promises_broken_total",
		Label:          "reason",
		Help:           "Accepted jobs that missed their start, or whose machine was lost.",
	}
	// StartError is an error in the sense of a deviation: it measures time, and does not count failures.
	StartError = Metric{
		CloudWatchName: "StartError",
		PrometheusName: "execplan_start_error_seconds",
		Label:          "pool",
		IsDuration:     true,
		Help:           "How far from the offered instant, or outside the offered range, a job has started.",
	}
)

// All lists every metric of the planner.
var All = []Metric{Plans, Accepts, JobsEnded, PromisesBroken, StartError}

// Meter adds value to a counter, or records it in a distribution. label is the value of the metric's label.
// A Meter does not block and cannot fail.
type Meter func(metric Metric, label string, value float64)
