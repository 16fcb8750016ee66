// Package config reads a pipeline file.
//
// Reading is strict: every fault is reported at once with its line and column, and an unknown
// key is a fault. Names and expressions keep their positions, so that a check
// against the live systems can point into the file too.
package config

import "time"

// A Pipeline is a pipeline file with its variables expanded and its defaults filled in.
// It comes only from [Load] or [Parse]: one that is built by hand has neither defaults nor checks,
// and package enrich refuses it.
type Pipeline struct {
	Name     string
	Memory   int64 // bytes
	Latency  time.Duration
	Kafka    Kafka
	Postgres Postgres
	Streams  []Stream
	Joins    Joins
	Unnest   []Unnest
	Lookups  []Lookup // that all outputs share
	Filter   Text     // an expression; empty keeps every row
	Output   Output   // the first of `outputs`, or the only one
	Admin    Admin

	LaterOutputs []Output
	DeadLetters  DeadLetters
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
	ClientID       string
	Rack           string // "" fetches from the leaders
	TLS            *TLS   // nil for plain text
	SASL           *SASL
	SchemaRegistry *SchemaRegistry
}

// TLS names PEM files. Without a CA the system's are trusted; Cert and Key come together or not at all.
type TLS struct {
	CA, Cert, Key Text
}

// SASL is how to log in to Kafka.
type SASL struct {
	Mechanism      string // plain, scram-sha-256, scram-sha-512, oauthbearer or aws-msk-iam
	User, Password string // for the first three
	Pos            Position
	OAuth          *OAuth // nil unless the mechanism is oauthbearer
}

// OAuth says how to get tokens, by OAuth 2's client credentials grant.
type OAuth struct {
	TokenURL               string
	ClientID, ClientSecret string
	Scope                  string            // separated by spaces; may be empty
	Extensions             map[string]string // sent to the brokers with the token
	TLS                    *TLS              // for an https URL that needs more than the system's CAs
}

// SchemaRegistry says how to reach the registry.
type SchemaRegistry struct {
	URL            Text
	User, Password string
	TLS            *TLS // for an https URL that needs more than the system's CAs
}

// Postgres says how to reach the databases.
type Postgres struct {
	Master, Warehouse Text // connection strings; empty if neither the file nor DATABASE_URL gives one
	MaxConnections    int
}

// A Stream is one input topic, or those that a pattern matches.
type Stream struct {
	Name, Topic      Text
	TopicPattern     Text   // a regular expression for whole names, in place of Topic; only in a single stream
	Format           string // json, avro or protobuf
	Debezium         bool   // the messages are change events
	Flat             bool   // with Debezium: the events have been flattened by ExtractNewRecordState
	KeyFormat        string // auto, string, json, int32, int64 or bytes
	NaN              string // refuse, as_null or keep: what a bare NaN or Infinity in JSON is
	DeleteTombstones bool   // a tombstone deletes its key's row
	Start            Start
	Timezone         *time.Location
	Times            []TimeField
	EventTime        Text // a field; empty for the Kafka timestamp
	Grace            time.Duration
	Dedupe           *Dedupe // nil keeps repeats
	Join             *Join   // nil for the first stream, and only for that
	Where            Text    // an expression over this stream alone; empty keeps every record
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
	Adaptation         string // lazy-disk, active-disk or none
	AdaptEvery         time.Duration
	CoPartitionedPos   Position
	CoPartitioned      bool
}

// Start is where a stream is read from while it has no checkpoint: one of the constants, a time in RFC 3339's form,
// or a duration back from now.
type Start string

// The values of Start that are no times.
const (
	Earliest Start = "earliest"
	Latest   Start = "latest"
)

// A TimeField says how a field spells its times.
type TimeField struct {
	Field  Text // a name, or names joined by dots
	Format Text // a unit such as epoch_ms or local_us, or a strftime pattern
}

// A Lookup joins a master table.
type Lookup struct {
	Name, Table Text
	Key         []Binding // none only if there is With
	With        []Binding // the values that Where and First call @name
	Where       Text      // SQL
	First       Text      // SQL, as after ORDER BY
	AsOf        *AsOf
	OnMiss      OnMiss
	Wait        time.Duration
	MaxAge      time.Duration
	Follow      Text // none, triggers or replication
	Tuning      Tuning
	Insert      []Binding // with on_miss: insert, the columns beside the key's
}

// AsOf keeps the master rows for which From <= Time < To.
type AsOf struct {
	Time     Text // an expression
	From, To Text // columns
}

// OnMiss is what becomes of a record that has no master row.
type OnMiss string

// The values of OnMiss.
const (
	DeadLetter OnMiss = "dead_letter"
	Keep       OnMiss = "keep"
	Drop       OnMiss = "drop"
	Insert     OnMiss = "insert"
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
	Table, Topic Text // one of them is empty
	Columns      []Binding
	MessageKey   Text   // with Topic: an expression, or empty
	Compression  string // with Topic: lz4, zstd, snappy, gzip or none
	UpsertKey    []Text // with Table: some of the Columns; none means append
	Version      Text   // with UpsertKey: one of the Columns, or empty

	Name          Text      // empty unless the file gives one
	Copy          Text      // a stream, element or lookup whose fields fill what Columns leaves out, or empty
	Headers       []Binding // with Topic
	SkipConflicts bool      // with Table, without UpsertKey: a row whose unique key is there already is skipped

	// These follow the pipeline's own, for this output alone.
	Unnest  []Unnest
	Lookups []Lookup
	Filter  Text

	// These go with UpsertKey.
	DeleteWhen     Text // an expression that removes the row if it is true, or empty
	DeleteFiltered bool // a record that the filter or `on_miss: drop` leaves out removes its row
	KeepAbsent     bool // a column that is just a field keeps its stored value if the field is absent
}

// Admin configures the HTTP server.
type Admin struct {
	Listen Text // host:port, or "none"
	Token  string
}
