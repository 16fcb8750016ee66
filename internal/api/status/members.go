package status

// A Member is an instance of the pipeline, as it last reported itself.
type Member struct {
	ID           string  `json:"id" doc:"Its host and process."`
	Self         bool    `json:"self" doc:"It is the one that answers."`
	GroupMember  string  `json:"group_member" doc:"Its ID in the consumer group."`
	Rate         float64 `json:"rate" doc:"Records a second."`
	Lag          int64   `json:"lag"`
	MemoryBudget int64   `json:"memory_budget" doc:"The join state in memory at which it starts to spill; 0 without stream joins."` //nolint:lll // a tag cannot be wrapped
	Tasks        []Task  `json:"tasks" doc:"None while it stands by."`
}

// A Task is one partition, one partition number of a co-partitioned join, or all of any other join.
type Task struct {
	ID           int32   `json:"id"`
	MemoryBytes  int64   `json:"memory_bytes" doc:"Of join state."`
	DiskBytes    int64   `json:"disk_bytes"`
	ResultRate   float64 `json:"result_rate" doc:"Of its stream join, a second."`
	Productivity float64 `json:"productivity" doc:"Results a second for each MiB of its state."`
	Replaying    bool    `json:"replaying"`
}

// MemoryBytes returns the join state that the member has in memory.
func (m *Member) MemoryBytes() (bytes int64) {
	for _, t := range m.Tasks {
		bytes += t.MemoryBytes
	}
	return bytes
}

// DiskBytes returns the join state that the member has on disk.
func (m *Member) DiskBytes() (bytes int64) {
	for _, t := range m.Tasks {
		bytes += t.DiskBytes
	}
	return bytes
}
