package config

import (
	"os"
	"slices"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/util/percent"
)

const (
	maxStreams    = 8
	longestWindow = 3650 * day
)

// readJoin reads a stream's condition. The scope holds the streams before it.
func readJoin(f field, earlier scope) *Join {
	m := f.mapping("key", "band", "within", "type")
	j := &Join{Pos: f.keyPos, Left: m.get("type").enum("inner", "left") == "left"}
	key := m.get("key")
	band := m.get("band")
	for _, p := range key.pairs("from this stream's fields to those of earlier streams, such as {order_id: order.id}") {
		checkFieldName(f.r, p.key)
		j.Key = append(j.Key, Binding{p.key, p.value.earlierField(earlier)})
	}
	if !band.absent() {
		j.Band = readBand(band, earlier)
	}
	within := m.require("within")
	noKey := j.Key == nil && !key.faulty()
	noBand := j.Band == nil && !band.faulty()
	if noKey && noBand {
		f.failAt(f.keyPos, `"join" needs a "key", a "band" or both`)
	}
	if within.node != nil && within.node.kind == mappingKind {
		sides := within.mapping("before", "after")
		j.Before = sides.require("before").duration(0, 0, longestWindow)
		j.After = sides.require("after").duration(0, 0, longestWindow)
	} else {
		j.Before = within.duration(0, 0, longestWindow)
		j.After = j.Before
	}
	return j
}

func readBand(f field, earlier scope) *Band {
	m := f.mapping("field", "of", "distance")
	b := &Band{Binding: Binding{m.require("field").fieldName(), m.require("of").earlierField(earlier)}}
	distance := m.require("distance")
	if text, ok := distance.word(); ok {
		if n, ok := value.ParseNumber(text); !ok || n.Sign() < 0 || !n.Computable() {
			distance.fail("must be a number from 0 up")
		}
		b.Distance = text
	}
	return b
}

func checkFieldName(r *reader, name Text) {
	if slices.Contains(strings.Split(name.Value, "."), "") {
		r.fault(name.Pos, "a field is a name, or names joined by dots")
	}
}

// fieldName reads a field of the stream that the key belongs to.
func (f field) fieldName() Text {
	word, ok := f.word()
	name := Text{word, f.pos()}
	if ok {
		checkFieldName(f.r, name)
	}
	return name
}

// earlierField reads an expression of one earlier stream, which is worked out once for each of its records.
func (f field) earlierField(earlier scope) Text {
	source, ok := f.text()
	f.checkExpression(source, earlier)
	if ok && !f.faulty() && len(expr.Sources(source.Value, earlier.visibleTo(source.Value))) != 1 {
		f.fail("must be a field of one earlier stream, such as order.id")
	}
	return source
}

func readJoins(f field) Joins {
	m := f.mapping("flush_policy", "flush_at", "flush_size", "statistics", "max_delay", "idle", "spill_dir",
		"co_partitioned", "adaptation", "adapt_every")
	j := Joins{
		FlushPolicy:      m.get("flush_policy").enum("adaptive-global", "early-flush", "productivity"),
		FlushAt:          m.get("flush_at").share(0.9),
		FlushSize:        m.get("flush_size").share(0.05),
		Statistics:       m.get("statistics").enum("ewma", "recent", "average"),
		MaxDelay:         m.get("max_delay").duration(10*time.Second, 10*time.Millisecond, day),
		CoPartitioned:    m.get("co_partitioned").boolean(),
		CoPartitionedPos: m.get("co_partitioned").pos(),
		Adaptation:       m.get("adaptation").enum("lazy-disk", "active-disk", "none"),
		AdaptEvery:       m.get("adapt_every").duration(45*time.Second, time.Second, day),
		SpillDir:         m.get("spill_dir").textOrVariable("TMPDIR"),
		Idle:             readIdle(m.get("idle")),
	}
	if j.SpillDir.Value == "" {
		j.SpillDir.Value = os.TempDir()
	}
	return j
}

// readIdle returns 0 for never.
func readIdle(f field) time.Duration {
	word, ok := f.word()
	if word == "never" {
		return 0
	}
	if ok && !strings.ContainsAny(word, "0123456789") {
		f.fail("must be a duration such as 1m, or never")
		return 0
	}
	return f.duration(time.Minute, 100*time.Millisecond, 365*day)
}

func (f field) share(def float64) float64 {
	word, ok := f.word()
	if !ok {
		return def
	}
	share, err := percent.Parse(word)
	if err != nil {
		f.fail("%v", err)
		return def
	}
	return share
}
