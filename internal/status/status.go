// Package status describes a running pipeline, as the HTTP server shows it.
package status

// Status is a pipeline at one moment. Totals count from the start of the process.
type Status struct {
	Name     string   `json:"name"`
	Ready    bool     `json:"ready" doc:"Connected and consuming."`
	Outages  []string `json:"outages" doc:"Why it is not ready."`
	Warnings []string `json:"warnings"`

	Records     int64            `json:"records" doc:"Input records whose results are committed."`
	Rows        int64            `json:"rows"`
	DeadLetters map[string]int64 `json:"dead_letters" doc:"By reason."`
	Skipped     map[string]int64 `json:"skipped" doc:"What was left out on purpose, by cause."`
	Lag         int64            `json:"lag" doc:"Offsets still to commit in this instance's partitions."`

	Partitions []Partition `json:"partitions"`
}

// Partition is one that this instance reads.
type Partition struct {
	Topic     string `json:"topic"`
	Partition int32  `json:"partition"`
	Committed int64  `json:"committed"`
	Lag       int64  `json:"lag"`
}
