// Package status describes a running pipeline, as the HTTP server shows and steers it.
package status

import "time"

// Status is a pipeline at one moment. Totals count from the start of the process;
// rates and shares are of the last seconds.
type Status struct {
	Name     string    `json:"name"`
	Started  time.Time `json:"started"`
	Ready    bool      `json:"ready" doc:"Connected and consuming."`
	Paused   bool      `json:"paused"`
	Outages  []string  `json:"outages" doc:"What it is waiting for."`
	Stalls   []Stall   `json:"stalls" doc:"Partitions with records due, of which none has been committed for 30 s."`
	Warnings []string  `json:"warnings"`

	Records     int64            `json:"records" doc:"Input records whose results are committed."`
	Rows        int64            `json:"rows"`
	DeadLetters map[string]int64 `json:"dead_letters" doc:"By reason."`
	Waiting     int64            `json:"waiting" doc:"Records of this instance's partitions that wait for a master row."`
	Skipped     map[string]int64 `json:"skipped" doc:"What was left out on purpose, by cause."`

	Point
	PredictedRate float64 `json:"predicted_rate" doc:"The records a second that the cost model expects while there is a backlog."` //nolint:lll // a tag cannot be wrapped
	LatencyTarget float64 `json:"latency_target_seconds" doc:"The setting latency."`
	Bottleneck    string  `json:"bottleneck" doc:"The name of the stage that limits the rate, or none while the pipeline keeps up."` //nolint:lll // a tag cannot be wrapped

	Stages     []Stage     `json:"stages" doc:"In the order in which records pass them."`
	Memory     Memory      `json:"memory"`
	Joins      *Joins      `json:"joins,omitempty" doc:"Absent with a single stream."`
	Lookups    []Lookup    `json:"lookups"`
	Outputs    []Output    `json:"outputs"`
	Partitions []Partition `json:"partitions"`
	Members    []Member    `json:"members" doc:"All instances of the pipeline."`

	EndToEnd Histogram `json:"-"` // from a record's Kafka timestamp to its commit
	InFlight Histogram `json:"-"` // from its fetch to its commit
	Commits  Histogram `json:"-"` // how long transactions take
}

// A Point is the pipeline's speed at one time.
type Point struct {
	At         time.Time `json:"at"`
	Rate       float64   `json:"rate" doc:"Records a second."`
	RowRate    float64   `json:"row_rate"`
	Lag        int64     `json:"lag" doc:"Offsets still to commit in this instance's partitions."`
	LatencyP50 float64   `json:"latency_p50_seconds" doc:"From the Kafka timestamp to the commit; 0 if nothing was committed."` //nolint:lll // a tag cannot be wrapped
	LatencyP99 float64   `json:"latency_p99_seconds"`
}

// A Stage is one step of the pipeline.
type Stage struct {
	Name   string  `json:"name" doc:"Its kind, and that of a lookup, master or unnest with their name."`
	Kind   string  `json:"kind" enum:"fetch,decode,dedupe,join,filter,unnest,fork,lookup,master,encode,commit"`
	Output string  `json:"output" doc:"The output whose own stage it is, or empty."`
	Detail string  `json:"detail" doc:"The topic or table that it works on, if any."`
	Busy   float64 `json:"busy" doc:"The share of time in which it worked; for a master, in which its lookup could only wait for it."` //nolint:lll // a tag cannot be wrapped
}

// An Output is one destination of the rows.
type Output struct {
	Name        string `json:"name"`
	Kind        string `json:"kind" enum:"table,topic"`
	Destination string `json:"destination"`
	Rows        int64  `json:"rows" doc:"Committed."`
}

// Memory is how the setting memory is split, in bytes.
type Memory struct {
	Limit      int64       `json:"limit"`
	Components []Component `json:"components"`
}

// A Component is one user of memory.
type Component struct {
	Name   string `json:"name" doc:"fetch, batches, joins, probes, hot NAME, waiting NAME or commit."`
	Budget int64  `json:"budget"`
	Used   *int64 `json:"used,omitempty" doc:"Absent where it is not counted."`
}

// A Lookup is one join with a master table.
type Lookup struct {
	Name          string            `json:"name"`
	Table         string            `json:"table"`
	Tuning        Tuning            `json:"tuning"`
	Tuples        int64             `json:"tuples" doc:"Rows that were looked up."`
	Hits          int64             `json:"hits" doc:"Those that the cache answered."`
	Inserted      int64             `json:"inserted" doc:"Master rows that on_miss: insert has made."`
	HitRatio      float64           `json:"hit_ratio"`
	WaitingTuples int               `json:"waiting_tuples"`
	Probes        map[string]Probes `json:"probes" doc:"By kind."`
	Retunings     int64             `json:"retunings" doc:"How often the settings have changed."`
	Changes       []Change          `json:"changes" doc:"The latest of those, oldest first."`
}

// Probes are the totals and the measured cost of one kind of probe.
type Probes struct {
	Count        int64   `json:"count"`
	Rows         int64   `json:"rows"`
	Keys         int64   `json:"keys" doc:"That were settled."`
	Seconds      float64 `json:"seconds"`
	FixedSeconds float64 `json:"fixed_seconds" doc:"What a probe takes however small it is."`
	RowSeconds   float64 `json:"row_seconds" doc:"What each key or row adds, at the present size."`
}

// A Partition is one that this instance reads.
type Partition struct {
	Topic     string `json:"topic"`
	Partition int32  `json:"partition"`
	Committed int64  `json:"committed"`
	Lag       int64  `json:"lag"`
}
