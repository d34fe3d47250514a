// Package prometheus is the metrics of one machine. They count from the start of the process.
package prometheus

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/metrics"
)

// buckets reach from a start on one machine to the allowance of an instance.
var buckets = []float64{0.025, 0.05, 0.1, 0.25, 1, 5, 15, 60, 300, 1200}

// New returns a meter, and the handler that shows what it has measured, with the figures of the process.
func New() (metrics.Meter, http.Handler) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	add := map[string]func(label string, value float64){}
	for _, m := range metrics.All {
		if m.Seconds {
			series := prometheus.NewHistogramVec(prometheus.HistogramOpts{Name: m.Series, Help: m.Help, Buckets: buckets}, []string{m.Label})
			registry.MustRegister(series)
			add[m.Name] = func(label string, value float64) { series.WithLabelValues(label).Observe(value) }
		} else {
			series := prometheus.NewCounterVec(prometheus.CounterOpts{Name: m.Series, Help: m.Help}, []string{m.Label})
			registry.MustRegister(series)
			add[m.Name] = func(label string, value float64) { series.WithLabelValues(label).Add(value) }
		}
	}
	for _, reason := range document.BrokenPromises { // or else an alert on their increase would miss the first
		add[metrics.Broken.Name](string(reason), 0)
	}
	return func(m metrics.Metric, label string, value float64) { add[m.Name](label, value) }, promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}
