package config

import (
	"time"

	"github.com/enrichd/enrichd/internal/util/bytesize"
)

func readLookups(f field, names *scope) []Lookup {
	var lookups []Lookup
	for _, item := range f.list("a lookup") {
		lookups = append(lookups, readLookup(item, names))
	}
	if f.faulty() {
		names.incomplete = true
	}
	return lookups
}

func readLookup(f field, names *scope) Lookup {
	m := f.mapping("name", "table", "key", "with", "where", "first", "as_of", "on_miss", "insert", "wait",
		"freshness", "tuning")
	freshness := m.get("freshness").mapping("max_age", "follow")
	follow := freshness.get("follow")
	l := Lookup{
		OnMiss: OnMiss(m.get("on_miss").enum(string(DeadLetter), string(Keep), string(Drop), string(Insert))),
		AsOf:   readAsOf(m.get("as_of"), *names),
		Wait:   m.get("wait").duration(0, 0, 365*day),
		MaxAge: freshness.get("max_age").duration(time.Minute, 0, 365*day),
		Follow: Text{follow.enum("none", "triggers", "replication"), follow.pos()},
		Tuning: readTuning(m.get("tuning")),
	}
	readMatch(m, &l, *names)
	l.Insert = readInsert(m, l, *names)
	l.Table, _ = m.require("table").text()
	l.Name = names.declare(m.require("name")) // after the key, which must not see its own lookup
	return l
}

func readAsOf(f field, names scope) *AsOf {
	if f.absent() {
		return nil
	}
	m := f.mapping("time", "from", "to")
	a := &AsOf{}
	at := m.require("time")
	a.Time, _ = at.text()
	at.checkExpression(a.Time, names)
	a.From, _ = m.require("from").text()
	a.To, _ = m.require("to").text()
	return a
}

func readTuning(f field) Tuning {
	m := f.mapping("hot_bytes", "waiting_bytes", "probe", "probe_rows")
	t := Tuning{Pos: f.keyPos}
	if hot := m.get("hot_bytes"); !hot.auto() {
		t.HotBytes = new(hot.size(0, 0, bytesize.TiB))
	}
	if waiting := m.get("waiting_bytes"); !waiting.auto() {
		t.WaitingBytes = new(waiting.size(0, bytesize.KiB, bytesize.TiB))
	}
	if probe := m.get("probe").enum("auto", "keys", "range"); probe != "auto" {
		t.Probe = &probe
	}
	if rows := m.get("probe_rows"); !rows.auto() {
		t.ProbeRows = new(rows.integer(0, 1, 1_000_000))
	}
	return t
}

// checkPinned makes sure that the pinned sizes leave a quarter of the memory to everything else.
// The fault goes to the lookup that brings the sum over that limit.
func (r *reader) checkPinned(lookups []Lookup, memory int64) {
	var pinned int64
	var crossing Position
	limit := memory / 4 * 3
	for _, l := range lookups {
		for _, size := range []*int64{l.Tuning.HotBytes, l.Tuning.WaitingBytes} {
			if size == nil {
				continue
			}
			if pinned <= limit {
				crossing = l.Tuning.Pos
			}
			pinned += *size
		}
	}
	if pinned > limit {
		r.fault(crossing,
			`the lookups pin %s in "hot_bytes" and "waiting_bytes", but may pin only %s, three quarters of "memory"`,
			bytesize.Format(pinned), bytesize.Format(limit))
	}
}
