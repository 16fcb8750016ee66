// Package fetch reads committed records from Kafka in bounded memory.
//
// Invariants:
//
//   - A Feed returns each committed record of its partition once, in order, and neither aborted records nor
//     transaction markers.
//   - It never skips in silence. If the log no longer continues what was read, Poll returns one of this package's four
//     errors, for good. Every other failure is waited out, and conn.Client.Err reports it meanwhile.
//   - Memory follows Options, and not the number of partitions or the size that batches expand to.
//   - Poll never waits for the network.
//
// A record travels like this:
//
//	locate.go    finds each feed's leader, and sees that its position still holds
//	schedule.go  picks the feeds to fetch, within the Reader's budget
//	request.go   sends one request to one broker: the leader, or a replica in the client's rack (replica.go)
//	chunk.go     verifies checksums and drops what is not committed
//	             (the bytes now stay, still compressed, until Feed.Poll)
//	walk.go      decompresses piece by piece and copies records into a kafka.Batch
//
// kafka-go's Reader is not used, because it returns aborted records and transaction markers, nor is its
// Client.Fetch, which can hold hundreds of times the size of a reply.
package fetch
