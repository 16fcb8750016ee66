// Package group takes part in a Kafka consumer group, to share partitions among the instances of a pipeline.
//
// Invariants:
//
//   - The partitions of a task (see Config.TaskOf) are never split between members.
//   - A task stays with its member, unless a member without tasks needs it or the leader calls Move. With
//     Config.Discover it also moves if the members' shares differ by more than one.
//   - An assignment is no lock: a member may have been expelled without knowing it. Confirm shows that it was in the
//     current generation at some moment after the call.
//   - Committed offsets are for lag monitors. Nothing here reads them.
//   - Every failure is waited out, and conn.Client.Err reports it meanwhile.
//
// The group's requests are sent here. kafka-go's ConsumerGroup asks for topics to be created, assigns nothing while
// one is missing, cannot be closed during a rebalance and has no heartbeat on demand.
package group
