package config

import (
	"slices"
	"strings"
	"time"
	_ "time/tzdata" // a container often has no zone files

	"github.com/enrichd/enrichd/internal/value"
)

func readStreams(f field, names *scope) []Stream {
	var streams []Stream
	for i, item := range f.list("a stream") {
		if i == 1 {
			f.r.fault(item.pos(), "more than one stream"+unsupported)
		}
		streams = append(streams, readStream(item, names))
	}
	if len(streams) == 0 {
		f.fail("needs at least one stream")
		names.incomplete = true
	}
	return streams
}

func readStream(f field, names *scope) Stream {
	m := f.mapping("name", "topic", "format", "envelope", "start", "tombstones", "timezone", "times", "event_time", "grace", "join")
	m.get("format").onlyDefault("json", "avro", "protobuf")
	m.get("envelope").onlyDefault("none", "debezium")
	m.get("tombstones").onlyDefault("skip", "delete")
	m.get("event_time").notBuilt()
	m.get("grace").notBuilt()
	m.get("join").notBuilt()
	return Stream{
		Name:     names.declare(m.require("name")),
		Topic:    m.require("topic").kafkaName(),
		Start:    Start(m.get("start").enum(string(Earliest), string(Latest))),
		Timezone: readTimezone(m.get("timezone")),
		Times:    readTimes(m.get("times")),
	}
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
		if slices.Contains(strings.Split(p.key.Value, "."), "") {
			f.r.fault(p.key.Pos, "a field is a name, or names joined by dots")
		}
		format, ok := p.value.text()
		if _, err := value.ParseTimeFormat(format.Value); ok && err != nil {
			p.value.relay(format.Pos, err)
		}
		times = append(times, TimeField{p.key, format})
	}
	return times
}
