// Package hybridjoin joins a stream with a master table that is far larger than memory, by Optimised
// X-HYBRIDJOIN (Naeem, Dobbie and Weber). It knows neither Kafka nor SQL: keys and rows are bytes.
//
// Stream-probing answers a tuple from H_R, a cache of the hottest keys. A tuple that misses waits in H_S,
// a multimap, and its key in a queue. Disk-probing starts from the oldest key in the queue, loads rows into
// a buffer, and releases every tuple that waits for one of them. One query thus serves many tuples, where
// the simpler design, a cache with a query for each miss, spends its time on round trips.
//
// These always hold:
//
//   - Each tuple is emitted exactly once, with all the rows of its key or with none if there are none.
//   - Those rows were read at most MaxAge before the tuple was added, and after the last Invalidate before it.
//   - With MaxLag, they were read or vouched for at most that long before.
//   - Nothing starves, because each probe resolves the oldest key that no other probe has.
//   - Settings change only how fast that happens.
//
// It departs from the paper in four ways. H_R learns its keys, as real tables are not sorted by frequency.
// Beside the paper's range probe there is a probe for a set of keys, which wins where hot keys are scattered.
// A key without rows is resolved as a miss, where the paper's loop would never end. And several probes
// are in flight while stream-probing goes on.
//
// One goroutine owns a Join, and calls Add, Dispatch, and Collect when Ready fires. Tuples are emitted
// on that goroutine. Each probe has a goroutine that touches only its own buffer.
package hybridjoin
