package config

import (
	"fmt"
	"os"
	"testing"
	"time"
)

const joined = nameLine + outputLine + `streams:
  - {name: sale, topic: sales, event_time: meta.at, grace: 0}
  - name: pay
    topic: payments
    join:
      key: {sale_id: sale.id, shop.id: sale.shop}
      within: 15m
  - name: quote
    topic: sales
    join:
      band: {field: price, of: pay.amount * 2, distance: 0.50}
      within: {before: 1d, after: 0s}
      type: left
joins:
  flush_policy: productivity
  flush_at: 75 %
  flush_size: 0.125
  statistics: recent
  max_delay: 2s
  idle: never
  spill_dir: /var/spill
  co_partitioned: false
`

func defaultJoins() Joins {
	return Joins{
		FlushPolicy: "adaptive-global", FlushAt: 0.9, FlushSize: 0.05, Statistics: "ewma",
		MaxDelay: 10 * time.Second, Idle: time.Minute, SpillDir: at(1, 1, os.TempDir()),
		Adaptation: "lazy-disk", AdaptEvery: 45 * time.Second, CoPartitionedPos: at(1, 1, "").Pos,
	}
}

// withJoin adds a second stream, whose join is on line 7 and has its keys from column 12.
func withJoin(keys string) string {
	return nameLine + outputLine + `streams:
  - {name: sale, topic: sales}
  - name: pay
    topic: payments
    join: {` + keys + "}\n"
}

func TestStreamJoins(t *testing.T) {
	p := mustParse(t, joined)
	if base := p.Streams[0]; base.Join != nil || base.EventTime != at(4, 44, "meta.at") || base.Grace != 0 {
		t.Errorf("the base is %+v", base)
	}
	wantEqual(t, *p.Streams[1].Join, Join{
		Key:    []Binding{{at(8, 13, "sale_id"), at(8, 22, "sale.id")}, {at(8, 31, "shop.id"), at(8, 40, "sale.shop")}},
		Before: 15 * time.Minute, After: 15 * time.Minute, Pos: Position{"p.yaml", 7, 5},
	})
	wantEqual(t, *p.Streams[2].Join, Join{
		Band:   &Band{Binding{at(13, 21, "price"), at(13, 32, "pay.amount * 2")}, "0.50"},
		Before: day, Left: true, Pos: Position{"p.yaml", 12, 5},
	})
	wantEqual(t, p.Joins, Joins{
		FlushPolicy: "productivity", FlushAt: 0.75, FlushSize: 0.125, Statistics: "recent",
		MaxDelay: 2 * time.Second, SpillDir: at(23, 14, "/var/spill"),
		Adaptation: "lazy-disk", AdaptEvery: 45 * time.Second, CoPartitionedPos: at(24, 19, "").Pos,
	})
}

func TestSpillDirFollowsTMPDIR(t *testing.T) {
	t.Setenv("TMPDIR", "/scratch")
	wantEqual(t, mustParse(t, minimal).Joins.SpillDir.Value, "/scratch")
}

func TestFaultsInAJoin(t *testing.T) {
	const key = "key: {id: sale.id}, "
	const oneStream = " must be a field of one earlier stream, such as order.id"
	nine := nameLine + outputLine + "streams:\n  - {name: sale, topic: t}\n"
	for i := range 8 {
		nine += fmt.Sprintf("  - {name: s%d, topic: t, join: {%swithin: 1s}}\n", i, key)
	}
	checkFaults(t, []faultCase{
		{"on the base", withStream("join: {within: 1m}"),
			`6:5: the first stream is the base, which joins nothing; "join" belongs to the later ones`},
		{"none", withStream("\n  - {name: b, topic: b}\nfilter: b.ok"), `7:5: a stream needs the key "join"`},
		{"nine streams", nine, "12:5: a pipeline joins at most 8 streams"},
		{"no condition", withJoin("key: {}, within: 1m"), `7:5: "join" needs a "key", a "band" or both`},
		{"misspelt key", withJoin("keys: {id: sale.id}, within: 1m"), `7:12: unknown key "keys"; did you mean "key"?`},
		{"no window", withJoin("key: {id: sale.id}"), `7:5: "join" needs the key "within"`},
		{"nothing", withJoin(""),
			`7:5: "join" needs the key "within"` + "\n" +
				`7:5: "join" needs a "key", a "band" or both`},
		{"half a window", withJoin(key + "within: {after: 1m}"), `7:32: "within" needs the key "before"`},
		{"negative window", withJoin(key + "within: {before: -1s, after: 1m}"), `7:49: "before" must be at least 0s`},
		{"long window", withJoin(key + "within: 3651d"), `7:40: "within" must be at most 3650d`},
		{"type", withJoin(key + "within: 1m, type: outer"), `7:50: "type" must be inner or left`},
		{"key as a name", withJoin("key: id, within: 1m"),
			`7:17: "key" must be a mapping from this stream's fields to those of earlier streams, such as {order_id: order.id}`},
		{"key of its own stream", withJoin("key: {id: pay.id}, within: 1m"),
			`7:22: "pay" is not a stream or an earlier lookup; known here: sale`},
		{"constant key", withJoin("key: {id: 7}, within: 1m"), `7:22: "id"` + oneStream},
		{"key of two streams",
			withJoin(key+"within: 1m") + "  - {name: c, topic: c, join: {key: {id: sale.id + pay.id}, within: 1m}}",
			`8:42: "id"` + oneStream},
		{"bad field", withJoin("key: {a.: sale.id}, within: 1m"), "7:18: a field is a name, or names joined by dots"},
		{"half a band", withJoin("band: {field: a}, within: 1m"),
			`7:12: "band" needs the key "of"` + "\n" +
				`7:12: "band" needs the key "distance"`},
		{"negative distance", withJoin("band: {field: a, of: sale.a, distance: -1}, within: 1m"),
			`7:51: "distance" must be a number from 0 up`},
		{"distance with a unit", withJoin("band: {field: a, of: sale.a, distance: 5s}, within: 1m"),
			`7:51: "distance" must be a number from 0 up`},
		{"event_time", withStream("event_time: .at"), "6:17: a field is a name, or names joined by dots"},
		{"grace", withStream("grace: 5"), `6:12: "grace" is a number without a unit; add ms, s, m, h or d`},
	})
}

func TestFaultsInTheJoinsSettings(t *testing.T) {
	const share = " must be a share from 1% to 100%, such as 90%"
	with := func(keys string) string { return minimal + "joins: {" + keys + "}" }
	checkFaults(t, []faultCase{
		{"policy", with("flush_policy: early_flush"),
			`4:23: "flush_policy" must be adaptive-global, early-flush or productivity; did you mean "early-flush"?`},
		{"no percent sign", with("flush_at: 90"), `4:19: "flush_at"` + share},
		{"no share", with("flush_size: 0%"), `4:21: "flush_size"` + share},
		{"statistics", with("statistics: median"), `4:21: "statistics" must be ewma, recent or average`},
		{"max_delay", with("max_delay: 0"), `4:20: "max_delay" must be at least 10ms`},
		{"idle", with("idle: 0"), `4:15: "idle" must be at least 100ms`},
		{"idle in words", with("idle: off"), `4:15: "idle" must be a duration such as 1m, or never`},
		{"co_partitioned", with("co_partitioned: yes"), `4:25: "co_partitioned" must be true or false`},
		{"adaptation", with("adaptation: lazy_disk"),
			`4:21: "adaptation" must be lazy-disk, active-disk or none; did you mean "lazy-disk"?`},
	})
}
