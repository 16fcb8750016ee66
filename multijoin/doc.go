// Package multijoin joins two or more endless streams within windows of event time, exactly, with state far beyond
// memory. It knows neither Kafka nor SQL: attributes and payloads are bytes.
//
// A plan is a left-deep chain of operators. An equality join is a symmetric hash join whose state is cut into
// partition groups (Levandoski, Khalefa and Mokbel). A band join has one group with an ordered index for each
// attribute (DINER), and inner band joins in a row share one operator (MINER). An arriving tuple is joined with what
// is in memory, and stored. When memory runs short, a flush policy picks what goes to disk as a sorted run, in the
// background. A disk merge later joins the tuples that have arrived since with the runs that they missed; the state
// manager decides when.
//
// These always hold:
//
//   - Every tuple has an arrival stamp and once flushed a departure stamp, from one counter. A combination is produced
//     on the arrival of its last member if none of the others had departed by then, and otherwise by the one merge
//     that covers that arrival. So each result is emitted once, whatever was flushed when.
//   - Every window is relative to the base record, so a tuple stands for a span of base times, and a combination is in
//     its windows if the spans meet. A tuple expires when nothing that is yet to come, or yet to be merged, can meet
//     it.
//   - A left join emits a tuple as unmatched only then.
//   - The set of results depends on the records and watermarks alone. Memory, policies and timing change only their
//     order.
//
// The simpler design, a key-value store with a read for each arrival, pays a random read for every tuple once state
// exceeds memory. Here the disk is written and read in key order, once for a whole round of arrivals.
//
// In memory the cost is cache misses and the garbage collector. So hashed tuples lie in pages without pointers, a
// filter on each link of a hash chain spares most steps, and AddBatch reads the buckets of many arrivals at once.
//
// A Dedupe finds the repeats within one stream, on the same stores and runs.
//
// One goroutine owns a Join, and results are emitted on it. Runs are written by another, which Close ends. Other
// goroutines may call Stats, and fill a Batch for the owner to add.
package multijoin
