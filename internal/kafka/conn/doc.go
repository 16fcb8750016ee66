// Package conn connects to one Kafka cluster: it dials, sets up TLS and SASL, carries requests, and looks up topics.
//
// The rest of enrichd needs Config, NewClient, the errors, and the Client's Close, Err, Topic, Topics, Spans and
// Retention. All else that is exported serves the packages fetch, group and produce.
//
// Invariants:
//
//   - A request goes to the broker that its caller names. Nothing is routed, and metadata is asked for each time; what
//     is kept of it only serves to overrule a broker that names an older leader.
//   - A request ends when its context does, or when the broker has been silent for Config.Timeout after the reply was
//     due.
//   - A request waits until the throttle time of earlier ones of its kind is over, which does not count as silence.
//   - A question that any broker can answer goes to the next in rotation, and on failure to each other, once.
//     Retrying is left to the caller.
//   - No request creates a topic.
//   - A setting is blamed, with a RefusedError, only on evidence from the broker or the source of its credentials.
//     No error holds a password or a token.
//
// kafka-go carries the connections and encodes most requests; franz-go encodes those that kafka-go cannot.
package conn
