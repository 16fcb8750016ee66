package status

import (
	"errors"
	"time"
)

// Errors of a pipeline's controls, beside Invalid.
var (
	ErrNotFound   = errors.New("not found")
	ErrNotRunning = errors.New("the pipeline is starting")
)

// Invalid is an error that says why a request was refused. Nothing has changed.
type Invalid string

func (e Invalid) Error() string { return string(e) }

// Settings are a lookup's.
type Settings struct {
	HotBytes     int64  `json:"hot_bytes" doc:"H_R: the cache of master rows."`
	WaitingBytes int64  `json:"waiting_bytes" doc:"H_S: records that wait for a probe, and those behind them."`
	Probe        string `json:"probe" enum:"keys,range"`
	ProbeRows    int    `json:"probe_rows" doc:"The keys or rows of one probe."`
	Probes       int    `json:"probes" doc:"How many may be in flight. It falls while the master is slow."`
}

// Tuning is a lookup's settings in force.
type Tuning struct {
	Settings
	Pinned        []string `json:"pinned" doc:"The settings that the tuner leaves alone."`
	Ranges        bool     `json:"ranges" doc:"Whether the table can be probed by range."`
	PredictedRate float64  `json:"predicted_rate" doc:"The records a second that the cost model expects of the whole pipeline while there is a backlog."` //nolint:lll // a tag cannot be wrapped
	MeasuredRate  float64  `json:"measured_rate" doc:"Of the whole pipeline."`
}

// An Edit is what a request says of one setting: nothing, a value, or auto.
type Edit[T any] struct {
	Given bool
	Value *T // nil for auto
}

// Edits change a lookup's pins.
type Edits struct {
	HotBytes, WaitingBytes Edit[int64]
	Probe                  Edit[string]
	ProbeRows              Edit[int]
}

// A Prediction is what the cost model expects of some settings.
type Prediction struct {
	Settings
	PredictedRate float64 `json:"predicted_rate"`
	HitRatio      float64 `json:"hit_ratio"`
}

// A Change is a decision of the tuner.
type Change struct {
	At       time.Time `json:"at"`
	Settings Settings  `json:"settings"`
	Reason   string    `json:"reason"`
}

// JoinTuning is the stream joins' settings in force, with each operator's state.
type JoinTuning struct {
	FlushPolicy string     `json:"flush_policy" enum:"adaptive-global,early-flush,productivity"`
	FlushAt     string     `json:"flush_at" doc:"The share of the joins' memory at which flushing starts, such as 90%."`
	FlushSize   string     `json:"flush_size" doc:"The share that one flush frees."`
	Operators   []Operator `json:"operators" doc:"From the one that joins the base stream to the root."`
}

// JoinEdits change the stream joins' settings. A zero value leaves one as it is.
type JoinEdits struct {
	FlushPolicy        string
	FlushAt, FlushSize float64
}
