package config

import (
	"regexp"
	"strings"
	"time"
	_ "time/tzdata" // a container often has no zone files

	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
)

func readStreams(f field, names *scope) []Stream {
	var streams []Stream
	for i, item := range f.list("a stream") {
		if i == maxStreams {
			f.r.fault(item.pos(), "a pipeline joins at most %d streams", maxStreams)
		}
		stream := readStream(item, i == 0, names)
		checkSharedStart(item, stream, streams)
		streams = append(streams, stream)
	}
	for _, s := range streams {
		if s.TopicPattern.Value != "" && len(streams) > 1 {
			f.r.fault(s.TopicPattern.Pos, `"topic_pattern" needs a single stream: `+
				"a topic that is found later would bring records for windows that have closed")
		}
	}
	if len(streams) == 0 {
		f.fail("needs at least one stream")
		names.incomplete = true
	}
	return streams
}

func readStream(f field, base bool, names *scope) Stream {
	m := f.mapping("name", "topic", "topic_pattern", "format", "envelope", "start", "tombstones", "timezone",
		"times", "key_format", "nan", "where", "event_time", "grace", "dedupe", "join")
	var join *Join
	if !base {
		join = readJoin(m.require("join"), *names)
	} else if given := m.get("join"); !given.absent() {
		given.failAt(given.keyPos, `the first stream is the base, which joins nothing; "join" belongs to the later ones`)
	}
	format := m.get("format").enum("json", "avro", "protobuf")
	envelope := m.get("envelope").enum("none", "debezium", "debezium-flat")
	zone := readTimezone(m.get("timezone"))
	stream := Stream{
		Format:           format,
		Debezium:         envelope != "none",
		Flat:             envelope == "debezium-flat",
		KeyFormat:        m.get("key_format").enum("auto", "string", "json", "int32", "int64", "bytes"),
		NaN:              m.get("nan").enum("refuse", "as_null", "keep"),
		DeleteTombstones: m.get("tombstones").enum("skip", "delete") == "delete",
		EventTime:        m.get("event_time").fieldName(),
		Grace:            m.get("grace").duration(5*time.Minute, 0, longestWindow),
		Join:             join,
		Name:             names.declare(m.require("name")),
		Start:            readStart(m.get("start"), zone),
		Timezone:         zone,
		Times:            readTimes(m.get("times")),
	}
	stream.Topic, stream.TopicPattern = readTopics(m)
	stream.Where = readWhere(m.get("where"), stream.Name, *names)
	stream.Dedupe = readDedupe(m.get("dedupe"), stream.Name, *names)
	return stream
}

// readTopics returns either a topic or a pattern.
func readTopics(m mapping) (topic, pattern Text) {
	f := m.get("topic_pattern")
	if f.node == nil && !f.faulty() {
		return m.require("topic").kafkaName(), Text{}
	}
	if m.get("topic").node != nil && f.node != nil {
		f.failAt(f.keyPos, `a stream has a "topic" or a "topic_pattern", not both`)
	}
	pattern, _ = m.require("topic_pattern").text()
	if _, err := regexp.Compile(pattern.Value); err != nil {
		f.relay(pattern.Pos, err)
	}
	return Text{}, pattern
}

// readWhere reads a condition that sees nothing but its own stream.
func readWhere(f field, stream Text, names scope) Text {
	if f.node == nil {
		return Text{}
	}
	where := f.condition()
	f.checkExpression(where, names)
	if where.Value == "" || f.faulty() || names.incomplete {
		return where
	}
	for _, other := range expr.Sources(where.Value, names.visibleTo(where.Value)) {
		if other != stream.Value {
			f.fail(`is over its own stream alone, so it cannot use %s; put that part into "filter"`, other)
		}
	}
	return where
}

func readTimezone(f field) *time.Location {
	name, ok := f.word()
	if !ok {
		return time.UTC
	}
	if strings.EqualFold(name, "Local") || name == "localtime" {
		f.fail("must not depend on the machine; name the zone, such as Europe/Berlin or UTC")
		return time.UTC
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		f.fail("is not a known time zone; write an IANA name, such as Europe/Berlin or UTC")
		return time.UTC
	}
	return zone
}

func readTimes(f field) []TimeField {
	var times []TimeField
	for _, p := range f.pairs("from fields to formats, such as {sold_at: epoch_ms}") {
		checkFieldName(f.r, p.key)
		format, ok := p.value.text()
		if _, err := value.ParseTimeFormat(format.Value); ok && err != nil {
			p.value.relay(format.Pos, err)
		}
		times = append(times, TimeField{p.key, format})
	}
	return times
}
