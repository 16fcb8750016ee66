package status

import "time"

// Joins are a pipeline's stream joins in this instance, summed over its tasks.
type Joins struct {
	JoinTuning
	Tasks        int      `json:"tasks" doc:"0 while this instance stands by."`
	Replaying    bool     `json:"replaying" doc:"State is being rebuilt from the topics."`
	MemoryBudget int64    `json:"memory_budget"`
	MemoryBytes  int64    `json:"memory_bytes"`
	DiskBytes    int64    `json:"disk_bytes"`
	SpilledBytes int64    `json:"spilled_bytes" doc:"Written to disk since the start."`
	Streams      []Stream `json:"streams"`
}

// An Operator joins one more stream, or for bands several, to those before.
type Operator struct {
	Name         string `json:"name" doc:"The streams that it adds, joined by +."`
	State        string `json:"state" enum:"memory,disk-merge,blocked"`
	MemoryBytes  int64  `json:"memory_bytes"`
	MemoryTuples int64  `json:"memory_tuples"`
	DiskBytes    int64  `json:"disk_bytes"`
	DiskTuples   int64  `json:"disk_tuples"`
	Runs         int    `json:"runs"`
	Merges       int64  `json:"merges"`
	OnArrival    int64  `json:"results_on_arrival"`
	FromDisk     int64  `json:"results_from_disk"`
	Unmatched    int64  `json:"results_unmatched"`
}

// A Stream is one input of the joins.
type Stream struct {
	Name      string     `json:"name"`
	Topic     string     `json:"topic"`
	Watermark *time.Time `json:"watermark,omitempty" doc:"Records before it are late. Absent until every partition has had a record or gone idle."` //nolint:lll // a tag cannot be wrapped
	HeldBy    *int32     `json:"held_by,omitempty" doc:"The partition whose event time is furthest behind, and so sets the watermark."`             //nolint:lll // a tag cannot be wrapped
	Idle      int        `json:"idle_partitions"`
}
