package admin

import (
	"net/http"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

func metricsHandler(p Pipeline) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{p}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// A collector makes metrics of one Status at each scrape, so the stages pay nothing for them.
type collector struct{ p Pipeline }

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s := c.p.Status()
	m := metrics{out, s.Name}
	m.counter("records_total", "Input records whose results are committed.", float64(s.Records))
	m.counter("rows_total", "Output rows committed.", float64(s.Rows))
	for reason, n := range s.DeadLetters {
		m.counter("dead_letters_total", "Dead letters committed.", float64(n), "reason", reason)
	}
	for cause, n := range s.Skipped {
		m.counter("skipped_total", "Records and rows left out on purpose.", float64(n), "cause", cause)
	}
	m.gauge("lag_records", "Offsets still to commit in this instance's partitions.", float64(s.Lag))
	for _, p := range s.Partitions {
		m.gauge("partition_lag_records", "Offsets still to commit.", float64(p.Lag), "topic", p.Topic, "partition", strconv.Itoa(int(p.Partition)))
	}
}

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
