package admin

import "github.com/enrichd/enrichd/internal/api/status"

var operatorStates = []string{"memory", "disk-merge", "blocked"}

// joins takes nil for a pipeline with a single stream.
func (m metrics) joins(j *status.Joins) {
	var spilled int64
	if j != nil {
		spilled = j.SpilledBytes
	}
	m.counter("join_spilled_bytes_total", "Bytes that the stream joins have written to disk.", float64(spilled))
	if j == nil {
		return
	}
	m.gauge("join_tasks", "Tasks of the stream joins in this instance; 0 while it stands by.", float64(j.Tasks))
	m.flag("join_replaying", "1 while state is being rebuilt from the topics.", j.Replaying)
	m.gauge("join_memory_bytes", "Memory that the stream joins use.", float64(j.MemoryBytes))
	m.gauge("join_disk_bytes", "Disk space that the stream joins use.", float64(j.DiskBytes))
	for _, policy := range flushPolicies {
		m.flag("join_flush_policy", "1 for the flush policy in force.", j.FlushPolicy == policy, "policy", policy)
	}
	for _, op := range j.Operators {
		m.operator(op)
	}
	for _, s := range j.Streams {
		m.gauge("join_idle_partitions", "Partitions that have been silent for the setting idle.",
			float64(s.Idle), "stream", s.Name)
		if s.Watermark != nil {
			m.gauge("join_watermark_timestamp_seconds", "The event time before which a stream has no more records.",
				float64(s.Watermark.UnixMicro())/1e6, "stream", s.Name)
		}
	}
}

func (m metrics) operator(op status.Operator) {
	m.gauge("join_operator_memory_bytes", "An operator's state in memory.",
		float64(op.MemoryBytes), "operator", op.Name)
	m.gauge("join_operator_memory_tuples", "An operator's tuples in memory.",
		float64(op.MemoryTuples), "operator", op.Name)
	m.gauge("join_operator_disk_bytes", "An operator's state on disk.", float64(op.DiskBytes), "operator", op.Name)
	m.gauge("join_operator_disk_tuples", "An operator's tuples on disk.", float64(op.DiskTuples), "operator", op.Name)
	m.gauge("join_operator_runs", "An operator's sorted runs on disk.", float64(op.Runs), "operator", op.Name)
	m.counter("join_operator_merges_total", "Disk merges that have ended.", float64(op.Merges), "operator", op.Name)
	for origin, n := range map[string]int64{"arrival": op.OnArrival, "disk": op.FromDisk, "unmatched": op.Unmatched} {
		m.counter("join_operator_results_total", "An operator's results, by how they were produced.",
			float64(n), "operator", op.Name, "origin", origin)
	}
	for _, state := range operatorStates {
		m.flag("join_operator_state", "1 for what an operator is doing.",
			op.State == state, "operator", op.Name, "state", state)
	}
}
