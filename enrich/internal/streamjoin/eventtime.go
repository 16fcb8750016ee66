package streamjoin

import (
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/multijoin"
)

// eventTimeOf reads a record's event time.
func eventTimeOf(s *plan.Stream, r *kafka.Record, values []value.Value) (eventTime, *deadletter.Cause) {
	stamp := value.OfTimestamp(r.Timestamp)
	v, name := stamp, "the Kafka timestamp"
	if field := s.Joined.EventTimeField; field != plan.KafkaTimestamp {
		v = values[field]
		name = s.EventTime.Value
	}
	if v.IsNull() {
		return 0, deadletter.Because(deadletter.BadValue, "the event time, %s, is missing", name)
	}
	v, err := v.AsTime()
	if err != nil {
		return 0, deadletter.Because(deadletter.BadValue, "the event time, %s: %v", name, err)
	}
	t := eventTime(v.To(value.Time, s.Timezone).Micros())
	if t <= multijoin.MinTime || t >= multijoin.MaxTime {
		return 0, deadletter.Because(deadletter.BadValue, "the event time, %s: %v is out of range", name, v)
	}
	// One record from the far future would make all that follow it late.
	if !stamp.IsNull() && int64(t)-value.Day > stamp.Micros() {
		return 0, deadletter.Because(deadletter.BadValue,
			"the event time %v is over a day ahead of the Kafka timestamp %v", showTime(t), stamp)
	}
	return t, nil
}

// late explains why an event time lies before a track's watermark.
func late(s *plan.Stream, t eventTime, at *position) *deadletter.Cause {
	behind := "the greatest one before it in its partition"
	if t >= at.latest-plan.EventSpan(s.Grace) { // no record has made it late
		behind = "where its partition had started when it was added, or to which it had advanced while it was idle"
	}
	return deadletter.Because(deadletter.Late, "the event time %v is more than the grace of %v behind %v, %s",
		showTime(t), s.Grace, showTime(at.Time), behind)
}

func showTime(t eventTime) value.Value { return value.OfMicros(value.Time, int64(t)) }
