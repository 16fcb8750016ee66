package status

// A Stall is a partition that has records due, of which none has been committed for too long.
type Stall struct {
	Topic     string  `json:"topic"`
	Partition int32   `json:"partition"`
	Lag       int64   `json:"lag"`
	Seconds   float64 `json:"seconds" doc:"For how long nothing has been committed."`
	WaitsFor  Blocker `json:"waits_for" enum:"kafka,group,registry,join,master,warehouse,output,enrichd"`
	Detail    string  `json:"detail" doc:"The same in words, with the last error."`
}

// A Blocker is the kind of thing that a stalled partition waits for.
type Blocker string

// The blockers.
const (
	ByKafka     Blocker = "kafka"
	ByGroup     Blocker = "group"
	ByRegistry  Blocker = "registry"
	ByJoin      Blocker = "join"
	ByMaster    Blocker = "master"
	ByWarehouse Blocker = "warehouse"
	ByOutput    Blocker = "output" // one outside the warehouse
	ByEnrichd   Blocker = "enrichd"
)
