// Package produce writes messages to a Kafka topic, at least once.
//
// Invariants:
//
//   - Produce returns once every message is acknowledged by all replicas in sync, or refused for what it is. Every
//     other failure is waited out, and conn.Client.Err reports it meanwhile.
//   - A refused message takes no other with it.
//   - A key goes to the partition that Java's producer would choose.
//   - In each partition, messages first appear in the order given. A retry may repeat them.
//
// Messages are sorted into a queue for each partition. Each leader then gets one request at a time, with a batch from
// the head of each of its queues. A queue moves on only past what is acknowledged or refused, which keeps the order
// whatever is retried.
//
// kafka-go's Writer is not used: it lingers, allocates for each message, and fails a whole batch for one message in it.
package produce
