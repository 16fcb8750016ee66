package plan

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/multijoin"
)

// EventSpan returns a duration in the unit of event times, which are microseconds since 1970.
func EventSpan(d time.Duration) multijoin.Time { return multijoin.Time(d.Microseconds()) }

// A Join is the stream joins of a pipeline that has more than one stream, and each stream's `dedupe`.
type Join struct {
	config.Joins
	Streams     []*Stream
	Conditions  []multijoin.Condition // one for each stream after the first
	Window      multijoin.Time        // the greatest `before` plus the greatest `after`, plus the longest `dedupe`
	SharesTopic bool                  // several streams read one topic
	Fingerprint string

	// Bare are the streams with no fields but those that they are joined on. A rebuild falls back on them.
	Bare []*Stream
}

// A JoinedStream is what the join reads from each record of a stream.
type JoinedStream struct {
	PayloadFields  int // the layout's first fields, which later stages use; the others are dropped on arrival
	EventTimeField int // in the layout, or KafkaTimestamp
	Attributes     []Attribute
	Before, After  multijoin.Time // the stream's window around a base record; 0 for the base stream
}

// KafkaTimestamp is the EventTimeField of a stream without `event_time`.
const KafkaTimestamp = -1

// An Attribute is a value that a stream is joined on.
type Attribute struct {
	Name  string
	Expr  *Expr // over the decoded record; nil if the attribute is just Field
	Field int
	Band  bool // compared by distance, not for equality

	// Raw says that it is a message's key or header as it stands, in a format that no setting has told.
	Raw bool
	// Typed says that some join compares it with a value that is not Raw.
	Typed bool
}

func (b *binder) bindJoin() {
	streams := b.plan.Streams
	if !HasState(b.file) {
		if field := streams[0].EventTime; field.Value != "" {
			b.Warn(field.Pos, "event_time has no effect without a stream join or dedupe")
		}
		return
	}
	b.plan.Join = b.bindConditions()
	for _, s := range streams {
		if s.Dedupe != nil {
			b.checkDedupeOfChanges(s)
		}
	}

	bare := &binder{Findings: &Findings{}, sys: b.sys, file: b.file, plan: &Plan{}} // it would find the same again
	for _, s := range streams {
		bare.bindStream(s.Stream, s.Decoding.PlainJSON)
	}
	b.plan.Join.Bare = bare.bindConditions().Streams
}

func (b *binder) bindConditions() *Join {
	streams := b.plan.Streams
	for _, s := range streams {
		s.Joined = &JoinedStream{PayloadFields: s.Layout.Len(), EventTimeField: KafkaTimestamp}
	}
	j := &Join{Joins: b.file.Joins, Streams: streams, Fingerprint: Fingerprint(b.file)}
	var before, after, within multijoin.Time
	for _, s := range streams {
		if s.EventTime.Value != "" {
			s.Joined.EventTimeField = s.Layout.Add(strings.Split(s.EventTime.Value, "."))
		}
		if s.Dedupe != nil {
			s.Repeats = b.bindDedupe(s)
			within = max(within, s.Repeats.Within)
		}
		if s.Join != nil {
			j.Conditions = append(j.Conditions, b.bindCondition(s))
			before = max(before, s.Joined.Before)
			after = max(after, s.Joined.After)
		}
	}
	b.bindJoinedKeys()
	j.Window = before + after + within
	if j.Single() {
		j.Window += EventSpan(streams[0].Grace)
		j.Idle = 0 // no partition waits for another, so idleness would only make records late
		j.CoPartitioned = false
	}
	topics := slices.Sorted(slices.Values(b.plan.Topics()))
	j.SharesTopic = len(slices.Compact(topics)) < len(streams)
	return j
}

func (b *binder) bindCondition(s *Stream) multijoin.Condition {
	s.Joined.Before = EventSpan(s.Join.Before)
	s.Joined.After = EventSpan(s.Join.After)
	condition := multijoin.Condition{Before: s.Joined.Before, After: s.Joined.After, Left: s.Join.Left}
	for _, part := range s.Join.Key {
		condition.Key = append(condition.Key, b.bindPair(s, part, false))
	}
	if band := s.Join.Band; band != nil {
		condition.Band = &multijoin.Band{Pair: b.bindPair(s, band.Binding, true), Distance: band.Distance}
	}
	return condition
}

// bindPair binds a field of a stream to an expression over one earlier stream.
func (b *binder) bindPair(own *Stream, binding config.Binding, band bool) (pair multijoin.Pair) {
	pair.Own = own.Joined.addAttribute(Attribute{
		Name:  own.Name.Value + "." + binding.Name.Value,
		Field: own.Layout.Add(strings.Split(binding.Name.Value, ".")),
		Band:  band,
		Raw:   own.isRaw(binding.Name.Value),
	})
	scope := &recordScope{streams: b.plan.Streams[:own.Index]}
	e, err := newExpr(binding.Expr.Value, scope, time.UTC)
	if err != nil || scope.used == nil {
		b.Fault(binding.Expr.Pos, "%v", cmp.Or(err, errors.New("this must be a field of an earlier stream")))
		return pair
	}
	pair.Stream = scope.used.Index
	pair.Other = scope.used.Joined.addAttribute(Attribute{
		Name: expr.Fingerprint(binding.Expr.Value),
		Expr: e,
		Band: band,
		Raw:  scope.used.isRaw(strings.TrimPrefix(binding.Expr.Value, scope.used.Name.Value+".")),
	})
	left := &scope.used.Joined.Attributes[pair.Other]
	right := &own.Joined.Attributes[pair.Own]
	left.Typed = left.Typed || !right.Raw
	right.Typed = right.Typed || !left.Raw
	return pair
}

var headerField = regexp.MustCompile(`^_headers\.[\w-]+$`)

func (s *Stream) isRaw(field string) bool {
	return field == "_key" && s.KeyFormat == "auto" || headerField.MatchString(field)
}

// addAttribute returns the attribute's index. Joins on the same value share one.
func (s *JoinedStream) addAttribute(attribute Attribute) int {
	same := func(a Attribute) bool { return a.Name == attribute.Name && a.Band == attribute.Band }
	if i := slices.IndexFunc(s.Attributes, same); i >= 0 {
		return i
	}
	s.Attributes = append(s.Attributes, attribute)
	return len(s.Attributes) - 1
}

// A recordScope is that of an expression which is evaluated on one stream's decoded record, before the join.
type recordScope struct {
	streams []*Stream
	used    *Stream
}

func (s *recordScope) Sources() (names []string) {
	for _, stream := range s.streams {
		names = append(names, stream.Name.Value)
	}
	return names
}

func (s *recordScope) Field(name string, path []string) (expr.Field, error) {
	stream := s.streams[slices.Index(s.Sources(), name)]
	if s.used != nil && s.used != stream {
		return expr.Field{}, errors.New("this must name just one earlier stream")
	}
	s.used = stream
	return expr.Field{Slot: new(stream.Layout.Add(path)), Used: len(path), Zone: stream.Timezone}, nil
}
