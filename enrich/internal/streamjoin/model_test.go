package streamjoin

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/util/zipf"
)

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

// A model is a random stream join with its logs, and the oracle for it.
// Its times are milliseconds, and stream times microseconds.
type model struct {
	streams []modelStream
	logs    map[kafka.Partition][]message
	// raised has, by offset, the times to which idleness or being new has durably advanced a track.
	raised map[modelTrack]map[int64]int64
	// refused has the records that were first committed by a life that could not decode them.
	refused map[modelRecord]bool
}

type modelRecord struct {
	modelTrack
	offset int64
}

type modelStream struct {
	topic                string
	grace, before, after int64
	left                 bool
	keys                 [][3]int // its own key, an earlier stream, and that one's key
	bandOf, distance     int      // an earlier stream or -1, and tenths
	dedupe               *modelDedupe
}

type modelTrack struct {
	stream    int
	partition int32
}

type message struct {
	name                 string
	offset, time         int64
	sent                 int64  // when it reaches the log
	keys                 [2]int // 0 is null
	tenths               int
	malformed, tombstone bool
	badExtra             bool // it has a field that fails to decode in the lives that use it
}

const (
	modelSpan       = 400
	modelPartitions = 3
	longAgo         = math.MinInt32
	idleAfter       = 100 * time.Millisecond
)

func randomModel(r *rand.Rand, seed uint64) *model {
	m := &model{logs: map[kafka.Partition][]message{}, raised: map[modelTrack]map[int64]int64{}}
	m.refused = map[modelRecord]bool{}
	bands := pick(r, 0, 0, 0.5, 1)
	for s := range pick(r, 2, 2, 3, 3, 4) {
		stream := modelStream{topic: fmt.Sprint("t", s), grace: pick[int64](r, 0, 10, 50), bandOf: -1}
		if s > 0 {
			stream.before = pick[int64](r, 0, 10, 60)
			stream.after = pick[int64](r, 0, 15, 40, 500)
			stream.left = r.IntN(2) == 0
			if r.IntN(6) == 0 {
				stream.topic = m.streams[r.IntN(s)].topic
			}
			if r.Float64() < bands {
				stream.bandOf = r.IntN(s)
				stream.distance = pick(r, 0, 1, 3)
			}
			for own := range 2 {
				if own == 0 && stream.bandOf < 0 || r.IntN(8) == 0 {
					stream.keys = append(stream.keys, [3]int{own, r.IntN(s), r.IntN(2)})
				}
			}
		}
		m.streams = append(m.streams, stream)
	}
	keys := zipf.New(pick[int64](r, 8, 30), pick(r, 0, 0.5, 1.0), seed)
	disorder := pick[int64](r, 0, 12, 60)
	for _, s := range m.streams {
		for index := range int32(modelPartitions) {
			p := kafka.Partition{Topic: s.topic, Index: index}
			count := pick[int64](r, 0, 5, 40, 80)
			offset := int64(0)
			lag := pick[int64](r, 0, 0, 60)
			m.logs[p] = nil
			for i := range count {
				offset += pick[int64](r, 0, 0, 0, 2) // transaction markers
				msg := message{
					name:      fmt.Sprintf("<%s/%d/%d>", p.Topic, index, offset),
					offset:    offset,
					sent:      1000 + i*modelSpan/count,
					keys:      [2]int{int(keys.Next()), int(keys.Next())},
					tenths:    r.IntN(40),
					malformed: r.IntN(40) == 0,
					tombstone: r.IntN(40) == 0,
					badExtra:  r.IntN(15) == 0,
				}
				msg.time = msg.sent - lag - r.Int64N(disorder+1)
				if r.IntN(10) == 0 {
					msg.keys[r.IntN(2)] = 0
				}
				m.logs[p] = append(m.logs[p], msg)
				offset++
			}
		}
	}
	return m
}

func (m *model) yaml() string {
	text := "name: model\noutput:\n  topic: results\n  columns:\n"
	for i := range m.streams {
		text += fmt.Sprintf("    name%d: s%[1]d.name\n", i)
	}
	text += "    extra: 0\nstreams:\n"
	for i, s := range m.streams {
		text += fmt.Sprintf("  - name: s%d\n    topic: %s\n    grace: %dms\n", i, s.topic, s.grace)
		text += "    times: {extra: epoch_ms}\n"
		text += s.dedupe.yaml(i)
		if i == 0 {
			continue
		}
		text += fmt.Sprintf("    join:\n      within: {before: %dms, after: %dms}\n", s.before, s.after)
		var keys []string
		for _, k := range s.keys {
			keys = append(keys, fmt.Sprintf("k%d: s%d.k%d", k[0], k[1], k[2]))
		}
		if keys != nil {
			text += "      key: {" + strings.Join(keys, ", ") + "}\n"
		}
		if s.bandOf >= 0 {
			text += fmt.Sprintf("      band: {field: x, of: s%d.x, distance: 0.%d}\n", s.bandOf, s.distance)
		}
		if s.left {
			text += "      type: left\n"
		}
	}
	return text
}

// usingExtras returns a file that also uses the field on which some records fail.
func (m *model) usingExtras(yaml string) string {
	columns := ""
	for i := range m.streams {
		columns += fmt.Sprintf("    extra%d: s%[1]d.extra\n", i)
	}
	return strings.Replace(yaml, "    extra: 0\n", columns, 1)
}

func (msg message) record() kafka.Record {
	r := kafka.Record{Offset: msg.offset, Timestamp: msg.time}
	switch {
	case msg.tombstone:
	case msg.malformed:
		r.Value = []byte("{")
	default:
		r.Value = fmt.Appendf(nil, `{"name": %q, "x": %de-1`, msg.name, msg.tenths)
		for i, key := range msg.keys {
			if key != 0 {
				r.Value = fmt.Appendf(r.Value, `, "k%d": %d`, i, key)
			}
		}
		if msg.badExtra {
			r.Value = append(r.Value, `, "extra": "never"`...)
		}
		r.Value = append(r.Value, '}')
	}
	return r
}

func (m *model) log(t modelTrack) []message {
	return m.logs[kafka.Partition{Topic: m.streams[t.stream].topic, Index: t.partition}]
}

func (m *model) raise(t modelTrack, offset, to int64) {
	if m.raised[t] == nil {
		m.raised[t] = map[int64]int64{}
	}
	m.raised[t][offset] = to
}

func letterName(stream string, partition int32, offset int64, reason deadletter.Reason) string {
	return fmt.Sprint(stream, " ", partition, " ", offset, " ", reason)
}

// sift reads a track up to an offset. It returns the records that count, the dead letters, and the stream time there.
func (m *model) sift(t modelTrack, end int64) (good []message, letters []string, now int64) {
	now = longAgo
	reach := func(offset int64) {
		for at, to := range m.raised[t] {
			if at <= offset {
				now = max(now, to)
			}
		}
	}
	var seen []message
	for _, msg := range m.log(t) {
		if msg.offset >= end || msg.tombstone {
			continue
		}
		reach(msg.offset)
		switch {
		case msg.malformed:
			letters = append(letters, letterName(fmt.Sprint("s", t.stream), t.partition, msg.offset, deadletter.Malformed))
		case m.refused[modelRecord{t, msg.offset}]:
			letters = append(letters, letterName(fmt.Sprint("s", t.stream), t.partition, msg.offset, deadletter.BadValue))
		case m.streams[t.stream].repeats(msg, seen, now):
			seen = append(seen, msg)
			now = max(now, msg.time*1000)
		case msg.time*1000 < now-m.streams[t.stream].grace*1000:
			letters = append(letters, letterName(fmt.Sprint("s", t.stream), t.partition, msg.offset, deadletter.Late))
		default:
			good = append(good, msg)
			seen = append(seen, msg)
			now = max(now, msg.time*1000)
		}
	}
	reach(end)
	return good, letters, now
}

func (s modelStream) matches(earlier []*message, own *message) bool {
	for _, k := range s.keys {
		if other := earlier[k[1]]; other == nil || own.keys[k[0]] == 0 || own.keys[k[0]] != other.keys[k[2]] {
			return false
		}
	}
	if s.bandOf >= 0 {
		if other := earlier[s.bandOf]; other == nil || max(own.tenths-other.tenths, other.tenths-own.tenths) > s.distance {
			return false
		}
	}
	return own.time >= earlier[0].time-s.before && own.time <= earlier[0].time+s.after
}

// nestedLoop returns the results and dead letters of whole tracks,
// without the unmatched results whose windows are open.
func (m *model) nestedLoop(tracks []modelTrack) map[string]int {
	want := map[string]int{}
	records := make([][]message, len(m.streams))
	watermarks := map[int]int64{}
	for _, t := range tracks {
		good, letters, now := m.sift(t, math.MaxInt64)
		for _, letter := range letters {
			want[letter]++
		}
		watermark := now - m.streams[t.stream].grace*1000
		if least, ok := watermarks[t.stream]; ok {
			watermark = min(watermark, least)
		}
		records[t.stream] = append(records[t.stream], good...)
		watermarks[t.stream] = watermark
	}
	var extend func(members []*message, name string)
	extend = func(members []*message, name string) {
		s := len(members)
		matched := false
		if s == len(m.streams) {
			want[name]++
			return
		}
		for i := range records[s] {
			if own := &records[s][i]; s == 0 || m.streams[s].matches(members, own) {
				matched = true
				extend(append(members, own), name+own.name)
			}
		}
		if m.streams[s].left && !matched && (members[0].time+m.streams[s].after)*1000 < watermarks[s] {
			extend(append(members, nil), name+"<>")
		}
	}
	extend(nil, "")
	return want
}
