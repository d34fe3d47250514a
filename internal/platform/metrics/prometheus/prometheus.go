// Package prometheus records the metrics of a planner on one machine, and serves them to Prometheus.
// The metrics are kept in memory, so they start from zero with each process.
package prometheus

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/metrics"
)

// bucketSeconds are the bounds of the histograms' buckets. The lowest bounds measure how far a job on one machine starts
// from its offered time. The highest bound is the time that is allowed for a cloud instance to start.
var bucketSeconds = []float64{0.025, 0.05, 0.1, 0.25, 1, 5, 15, 60, 300, 1200}

// New returns a meter, and a handler that serves what the meter has recorded together with the Go process's own metrics.
func New() (metrics.Meter, http.Handler) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector())
	registry.MustRegister(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	recorders := map[string]recorder{} // CloudWatchName serves only as a unique key for each metric.
	for _, metric := range metrics.All {
		recorders[metric.CloudWatchName] = register(registry, metric)
	}
	meter := func(metric metrics.Metric, label string, value float64) {
		recorders[metric.CloudWatchName](label, value)
	}

	// These series must exist at zero. Otherwise an alert on their increase would miss the first broken promise,
	// which is an accepted offer that the planner did not keep.
	for _, reason := range document.BrokenPromises {
		meter(metrics.PromisesBroken, string(reason), 0)
	}
	return meter, promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// recorder records a value of one metric.
type recorder func(label string, value float64)

func register(registry *prometheus.Registry, metric metrics.Metric) recorder {
	labels := []string{metric.Label}
	if metric.IsDuration {
		options := prometheus.HistogramOpts{Name: metric.PrometheusName, Help: metric.Help, Buckets: bucketSeconds}
		histogram := prometheus.NewHistogramVec(options, labels)
		registry.MustRegister(histogram)
		return func(label string, value float64) { histogram.WithLabelValues(label).Observe(value) }
	}

	counter := prometheus.NewCounterVec(prometheus.CounterOpts{Name: metric.PrometheusName, Help: metric.Help}, labels)
	registry.MustRegister(counter)
	return func(label string, value float64) { counter.WithLabelValues(label).Add(value) }
}
