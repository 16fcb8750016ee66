package enrich

import (
	"fmt"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/multijoin"
)

// A trackClock is how far one partition of a joined stream has been read, in offsets and in event time.
// Copies of it travel with the batches, so idle is replaced and never changed.
type trackClock struct {
	point
	latest eventTime // the stream time without idleness
	idle   []point   // ascending
	passed int       // how many of those have been applied
	isIdle bool
}

func newTrackClock(t trackState) trackClock {
	// A replay ends at the stream time that was reached before, even if compaction has taken the record that set it.
	idle := append(slices.DeleteFunc(slices.Clone(t.Idle), func(p point) bool { return p.Offset == t.Read.Offset }), t.Read)
	c := trackClock{point: t.Replay.point, latest: t.Replay.Latest, idle: idle}
	c.reach(c.Offset)
	return c
}

// reach moves to an offset, and repeats what idleness once did before it.
func (c *trackClock) reach(offset int64) {
	for c.Offset = offset; c.passed < len(c.idle) && c.idle[c.passed].Offset <= offset; c.passed++ {
		c.Time = max(c.Time, c.idle[c.passed].Time)
	}
}

// advanceIdle raises the stream time at the end of the log, and forgets what lies before the offset at which a replay starts.
func (c *trackClock) advanceIdle(to eventTime, replayFrom int64) {
	c.idle = append(slices.DeleteFunc(slices.Clone(c.idle), func(p point) bool { return p.Offset < replayFrom || p.Offset == c.Offset }), point{c.Offset, to})
	c.Time = to
	c.passed = len(c.idle)
}

func (c *trackClock) watermark(s *streamPlan) eventTime {
	return max(c.Time-eventSpan(s.Grace), multijoin.MinTime)
}

func showTime(t eventTime) value.Value { return value.OfMicros(value.Time, int64(t)) }

// eventTimeOf reads a record's event time, and moves the clock on unless that makes the record a dead letter.
func (s *streamPlan) eventTimeOf(r *kafka.Record, values []value.Value, clock *trackClock) (eventTime, *deadletter.Cause) {
	stamp := value.OfTimestamp(r.Timestamp)
	v, name := stamp, "the Kafka timestamp"
	if field := s.joined.eventTime; field >= 0 {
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
	clock.reach(r.Offset)
	switch {
	case t <= multijoin.MinTime || t >= multijoin.MaxTime:
		return 0, deadletter.Because(deadletter.BadValue, "the event time, %s: %v is out of range", name, v)
	case !stamp.IsNull() && int64(t)-value.Day > stamp.Micros():
		return 0, deadletter.Because(deadletter.BadValue, "the event time %v is over a day ahead of the Kafka timestamp %v", showTime(t), stamp)
	case t < clock.watermark(s):
		behind := "the greatest one before it in its partition"
		if t >= clock.latest-eventSpan(s.Grace) {
			behind = "where its partition had started when it was added, or to which it had advanced while it was idle"
		}
		return 0, deadletter.Because(deadletter.Late, "the event time %v is more than the grace of %v behind %v, %s", showTime(t), s.Grace, showTime(clock.Time), behind)
	}
	clock.Time = max(clock.Time, t)
	clock.latest = max(clock.latest, t)
	return t, nil
}

// forJoin adds a record to its input's step.
func (d *streamDecoder) forJoin(in *input, r *kafka.Record, values []value.Value, clock *trackClock) *deadletter.Cause {
	t, cause := d.eventTimeOf(r, values, clock)
	if cause != nil {
		return cause
	}
	scratch := d.scratch[:0]
	attrs := d.attrs[:0]
	for i := range d.joined.attrs {
		attr := &d.joined.attrs[i]
		start := len(scratch)
		var err error
		if scratch, err = attr.append(scratch, values, d.Timezone); err != nil {
			return deadletter.Because(deadletter.BadValue, "join on %s: %v", attr.name, err)
		}
		attrs = append(attrs, value.Borrow(scratch[start:]))
	}
	start := len(scratch)
	for _, v := range values[:d.joined.payload] {
		scratch = value.Pack(scratch, v)
	}
	in.step.records.Append(multijoin.Record{ID: recordID(in.records.Partition.Index, r.Offset), Time: t, Attrs: attrs, Payload: value.Borrow(scratch[start:])})
	d.scratch = scratch
	d.attrs = attrs
	return nil
}

// append appends a value so that equal values, and no others, give equal bytes. Null gives none.
func (a *attrPlan) append(dst []byte, values []value.Value, zone *time.Location) ([]byte, error) {
	v, err := a.eval(values)
	switch {
	case err != nil || v.IsNull():
		return dst, err
	case a.band && v.Kind() == value.String && v.Str() == "":
		return dst, nil
	case a.band:
		n, ok := v.AsNumber()
		if !ok || !n.Computable() {
			return dst, fmt.Errorf("%v is not a number that a band can compare", v)
		}
		return n.AppendText(dst), nil
	case v.Kind() == value.JSON:
		return dst, fmt.Errorf("%v is not a single value", v)
	case v.Kind() == value.Number:
		v = v.Trim()
	case v.IsTime():
		v = v.To(value.Time, zone)
	case v.Kind() == value.String && (v.Str() == "" || v.Str()[0] == 0):
		dst = append(dst, 0) // the empty text is not null
	}
	return v.AppendText(dst), nil
}
