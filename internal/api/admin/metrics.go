package admin

import (
	"log"
	"net/http"
	"slices"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/enrichd/enrichd/internal/api/status"
)

func metricsHandler(p Pipeline, errorLog *log.Logger) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collector{p},
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	options := promhttp.HandlerOpts{ErrorLog: errorLog, ErrorHandling: promhttp.ContinueOnError}
	return promhttp.HandlerFor(registry, options)
}

// A collector makes metrics of one Status at each scrape, so the stages pay nothing for them.
type collector struct{ p Pipeline }

// Describe sends nothing, which makes the collector unchecked: the metrics that it has depend on the Status.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s := c.p.Status()
	m := metrics{out, s.Name}
	m.flag("ready", "1 while connected and consuming.", s.Ready)
	m.flag("paused", "1 while paused.", s.Paused)
	m.gauge("warnings", "Warnings in the status.", float64(len(s.Warnings)))
	m.progress(&s)
	m.stalls(s.Stalls)
	m.speed(&s)
	m.memory(s.Memory)
	m.joins(s.Joins)
	m.members(s.Members)
	for _, l := range s.Lookups {
		m.lookup(l)
		m.tuner(l)
	}
}

func (m metrics) progress(s *status.Status) {
	m.counter("records_total", "Input records whose results are committed.", float64(s.Records))
	m.counter("rows_total", "Output rows committed.", float64(s.Rows))
	for _, out := range s.Outputs {
		m.counter("output_rows_total", "Rows committed to one output.", float64(out.Rows), "output", out.Name)
	}
	for reason, n := range s.DeadLetters {
		m.counter("dead_letters_total", "Dead letters committed.", float64(n), "reason", reason)
	}
	for cause, n := range s.Skipped {
		m.counter("skipped_total", "Records and rows left out on purpose.", float64(n), "cause", cause)
	}
	m.gauge("waiting_records", "Records that wait for a master row, in this instance's partitions.", float64(s.Waiting))
	m.gauge("lag_records", "Offsets still to commit in this instance's partitions.", float64(s.Lag))
	for _, p := range s.Partitions {
		m.gauge("partition_lag_records", "Offsets still to commit.",
			float64(p.Lag), "topic", p.Topic, "partition", strconv.Itoa(int(p.Partition)))
	}
}

func (m metrics) stalls(stalls []status.Stall) {
	m.gauge("stalled_partitions", "Partitions with records due, of which none has been committed for 30 s.",
		float64(len(stalls)))
	for _, s := range stalls {
		m.gauge("partition_stalled_seconds", "For how long nothing of a stalled partition has been committed.",
			s.Seconds, "topic", s.Topic, "partition", strconv.Itoa(int(s.Partition)), "waits_for", string(s.WaitsFor))
	}
}

func (m metrics) speed(s *status.Status) {
	m.histogram("end_to_end_latency_seconds", "From a record's Kafka timestamp to its commit.", &s.EndToEnd)
	m.histogram("in_flight_latency_seconds", "From a record's fetch to its commit.", &s.InFlight)
	m.histogram("commit_duration_seconds", "How long the output's transactions take.", &s.Commits)
	m.gauge("latency_target_seconds", "The setting latency.", s.LatencyTarget)
	m.gauge("measured_records_per_second", "The rate of the last seconds.", s.Rate)
	m.gauge("predicted_records_per_second", "The rate that the cost model expects while there is a backlog.",
		s.PredictedRate)
	for _, stage := range s.Stages {
		m.gauge("stage_busy_ratio", "The share of the last seconds in which a stage worked.",
			stage.Busy, "stage", stage.Name)
		m.flag("stage_bottleneck", "1 for the stage that limits the rate.",
			stage.Name == s.Bottleneck, "stage", stage.Name)
	}
}

func (m metrics) memory(memory status.Memory) {
	m.gauge("memory_limit_bytes", "The setting memory.", float64(memory.Limit))
	for _, c := range memory.Components {
		m.gauge("memory_budget_bytes", "What a component may use.", float64(c.Budget), "component", c.Name)
		if c.Used != nil {
			m.gauge("memory_used_bytes", "What a component uses, where that is counted.",
				float64(*c.Used), "component", c.Name)
		}
	}
}

func (m metrics) lookup(l status.Lookup) {
	m.counter("lookup_tuples_total", "Rows that were looked up.", float64(l.Tuples), "lookup", l.Name)
	m.counter("lookup_hits_total", "Rows that the cache answered.", float64(l.Hits), "lookup", l.Name)
	m.counter("lookup_inserted_total", "Master rows that on_miss: insert has made.", float64(l.Inserted), "lookup", l.Name)
	m.gauge("lookup_hit_ratio", "The cache's share of the last seconds' answers.", l.HitRatio, "lookup", l.Name)
	m.gauge("lookup_waiting_tuples", "Rows that wait for a probe.", float64(l.WaitingTuples), "lookup", l.Name)
	for kind, p := range l.Probes {
		labels := []string{"lookup", l.Name, "kind", kind}
		m.counter("probes_total", "Queries to the master.", float64(p.Count), labels...)
		m.counter("probe_rows_total", "Master rows that probes read.", float64(p.Rows), labels...)
		m.counter("probe_keys_total", "Keys that probes settled.", float64(p.Keys), labels...)
		m.counter("probe_seconds_total", "Time that probes took.", p.Seconds, labels...)
		m.gauge("probe_fixed_cost_seconds", "What a probe takes however small it is.", p.FixedSeconds, labels...)
		m.gauge("probe_row_cost_seconds", "What each key or row adds to a probe.", p.RowSeconds, labels...)
	}
}

func (m metrics) tuner(l status.Lookup) {
	t := l.Tuning
	m.gauge("tuner_hot_bytes", "The setting hot_bytes in force.", float64(t.HotBytes), "lookup", l.Name)
	m.gauge("tuner_waiting_bytes", "The setting waiting_bytes in force.", float64(t.WaitingBytes), "lookup", l.Name)
	m.gauge("tuner_probe_rows", "The setting probe_rows in force. A probe takes fewer if its buffer holds no more.",
		float64(t.ProbeRows), "lookup", l.Name)
	m.gauge("tuner_concurrent_probes", "How many probes may be in flight.", float64(t.Probes), "lookup", l.Name)
	for _, kind := range probeKinds {
		m.flag("tuner_probe", "1 for the kind of probe in force.", t.Probe == kind, "lookup", l.Name, "kind", kind)
	}
	for setting := range editFields {
		m.flag("tuner_pinned", "1 for a setting that the tuner leaves alone.",
			slices.Contains(t.Pinned, setting), "lookup", l.Name, "setting", setting)
	}
	m.counter("tuner_retunings_total", "Changes of a lookup's settings.", float64(l.Retunings), "lookup", l.Name)
	m.gauge("tuner_measured_records_per_second",
		"The whole pipeline's rate of the last seconds, the same for each lookup.",
		t.MeasuredRate, "lookup", l.Name)
	m.gauge("tuner_predicted_records_per_second",
		"The whole pipeline's expected rate while there is a backlog, the same for each lookup.",
		t.PredictedRate, "lookup", l.Name)
}
