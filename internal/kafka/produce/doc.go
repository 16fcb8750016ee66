// Package produce writes messages to a Kafka topic, idempotently where the cluster allows it.
//
// Invariants:
//
//   - Produce returns once every message is acknowledged by all replicas in sync, or refused for what it is. It fails
//     if the cluster can take no message as this producer is set up. Every other failure is waited out, and
//     Producer.Obstacle and conn.Client.Err report it meanwhile.
//   - A refused message takes no other with it.
//   - A key goes to the partition that Java's producer would choose.
//   - In each partition, messages first appear in the order given. A retry repeats none, unless the broker has lost
//     the producer's state or allows no idempotence.
//   - Under one identity, a sequence number that a broker may have seen never passes to another message. The broker
//     would acknowledge that message as a duplicate, and not write it.
//   - A message without a key leaves its partition only while that has no leader.
//
// Messages are sorted into a queue for each partition. Each leader then gets one request at a time, with a batch from
// the head of each of its queues. A queue moves on only past what is acknowledged or refused, which keeps the order
// whatever is retried.
//
// kafka-go's Writer is not used: it lingers, allocates for each message, fails a whole batch for one message in it,
// and is not idempotent.
package produce
