// Package config reads a pipeline file.
//
// Reading is strict: every fault is reported at once with its line and column, and a key that
// enrichd does not act on is a fault. Names and expressions keep their positions, so that a check
// against the live systems can point into the file too.
package config

import "time"

// A Pipeline is a pipeline file with its variables expanded and its defaults filled in.
type Pipeline struct {
	Name     string
	Memory   int64 // bytes
	Latency  time.Duration
	Kafka    Kafka
	Postgres Postgres
	Streams  []Stream
	Joins    Joins
	Lookups  []Lookup
	Filter   Text // an expression; empty keeps every row
	Output   Output
	Admin    Admin
}

// Text is a string with its place in the file. A default has the place of the nearest enclosing key.
type Text struct {
	Value string
	Pos   Position
}

// A Binding gives a column its expression.
type Binding struct {
	Name, Expr Text
}

// Kafka says how to reach the brokers.
type Kafka struct {
	Brokers        []string // empty if neither the file nor KAFKA_BROKERS names any
	Pos            Position // of Brokers
	SessionTimeout time.Duration
}

// Postgres says how to reach the databases.
type Postgres struct {
	Master, Warehouse Text // connection strings; empty if neither the file nor DATABASE_URL gives one
	MaxConnections    int
}

// A Stream is one input topic.
type Stream struct {
	Name, Topic Text
	Start       Start
	Timezone    *time.Location
	Times       []TimeField
	EventTime   Text // a field; empty for the Kafka timestamp
	Grace       time.Duration
	Join        *Join // nil for the first stream, and only for that
}

// A Join says which records of a stream belong to a combination of the streams before it.
type Join struct {
	Key           []Binding // this stream's fields, each with an expression of one earlier stream
	Band          *Band
	Before, After time.Duration // the window, around the base record's event time
	Left          bool
	Pos           Position
}

// A Band holds where a field is within Distance of an expression of one earlier stream.
type Band struct {
	Binding
	Distance string // a decimal number
}

// Joins are the settings of all stream joins.
type Joins struct {
	FlushPolicy        string
	FlushAt, FlushSize float64 // shares of the joins' memory
	Statistics         string  // ewma, recent or average
	MaxDelay           time.Duration
	Idle               time.Duration // 0 is never
	SpillDir           Text
	CoPartitioned      bool
}

// Start is where a stream is read from while it has no checkpoint.
type Start string

// The values of Start.
const (
	Earliest Start = "earliest"
	Latest   Start = "latest"
)

// A TimeField says how a field spells its times.
type TimeField struct {
	Field  Text // a name, or names joined by dots
	Format Text // epoch_s, epoch_ms, epoch_us, epoch_ns, epoch_days or a strftime pattern
}

// A Lookup joins a master table.
type Lookup struct {
	Name, Table Text
	Key         []Binding
	Where       Text // SQL
	OnMiss      OnMiss
	MaxAge      time.Duration
	Tuning      Tuning
}

// OnMiss is what becomes of a record that has no master row.
type OnMiss string

// The values of OnMiss.
const (
	DeadLetter OnMiss = "dead_letter"
	Keep       OnMiss = "keep"
	Drop       OnMiss = "drop"
)

// Tuning holds a lookup's pinned settings. Nil is `auto`.
type Tuning struct {
	HotBytes, WaitingBytes *int64
	Probe                  *string // "keys" or "range"
	ProbeRows              *int
	Pos                    Position
}

// Output is where the rows go.
type Output struct {
	Table   Text
	Columns []Binding
}

// Admin configures the HTTP server.
type Admin struct {
	Listen Text // host:port, or "none"
	Token  string
}
