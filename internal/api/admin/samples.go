package admin

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/enrichd/enrichd/internal/api/status"
)

// metrics sends samples. Labels are names and values in turn.
type metrics struct {
	out      chan<- prometheus.Metric
	pipeline string
}

func (m metrics) desc(name, help string, labels []string) *prometheus.Desc {
	all := prometheus.Labels{"pipeline": m.pipeline}
	for i := 0; i < len(labels); i += 2 {
		all[labels[i]] = labels[i+1]
	}
	return prometheus.NewDesc("enrichd_"+name, help, nil, all)
}

func (m metrics) counter(name, help string, v float64, labels ...string) {
	m.out <- prometheus.MustNewConstMetric(m.desc(name, help, labels), prometheus.CounterValue, v)
}

func (m metrics) gauge(name, help string, v float64, labels ...string) {
	m.out <- prometheus.MustNewConstMetric(m.desc(name, help, labels), prometheus.GaugeValue, v)
}

// flag is a gauge that is 1 or 0.
func (m metrics) flag(name, help string, set bool, labels ...string) {
	v := 0.0
	if set {
		v = 1
	}
	m.gauge(name, help, v, labels...)
}

func (m metrics) histogram(name, help string, h *status.Histogram) {
	buckets := make(map[float64]uint64, len(status.Bounds))
	below := uint64(0)
	for i, bound := range status.Bounds {
		below += h.Counts[i]
		buckets[bound] = below
	}
	m.out <- prometheus.MustNewConstHistogram(m.desc(name, help, nil), h.Count(), h.Sum, buckets)
}
