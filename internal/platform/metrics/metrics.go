// Package metrics is the port to the operator's metrics.
package metrics

// Metric is a counter, or else a distribution of seconds. Its one Label has few values.
type Metric struct {
	// Name is the one in CloudWatch. Series is the one in Prometheus.
	Name, Series string
	Help         string
	Label        string
	Seconds      bool
}

// The metrics of the planner.
var (
	Plans   = Metric{Name: "Plans", Series: "execplan_plans_total", Label: "result", Help: "Requests that this planner's own pools have answered."}
	Accepts = Metric{Name: "Accepts", Series: "execplan_accepts_total", Label: "outcome", Help: "Calls to accept an offer: ok, or the code of the refusal."}
	Ended   = Metric{Name: "JobsEnded", Series: "execplan_jobs_ended_total", Label: "outcome", Help: "Jobs that have ended: completed, or the code of the reason."}
	Broken  = Metric{Name: "PromisesBroken", Series: "execplan_promises_broken_total", Label: "reason", Help: "Accepted jobs that missed their start, or whose machine was lost."}

	StartError = Metric{Name: "StartError", Series: "execplan_start_error_seconds", Label: "pool", Seconds: true, Help: "How far from the offered instant, or outside the offered range, a job has started."}
)

// All lists them.
var All = []Metric{Plans, Accepts, Ended, Broken, StartError}

// Meter adds to a counter, or to a distribution. It does not block, and does not fail.
type Meter func(m Metric, label string, value float64)
