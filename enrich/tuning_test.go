package enrich_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
)

func TestSteeringOverHTTP(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, `
		create table items as select g id, 'old' as label from generate_series(1, 5000) g;
		alter table items add primary key (id);
		create table fact (id int, label text);
		create table source as select g % 2 p, g id, 1 + g * 7 % 5000 item from generate_series(1, 8000) g`)
	in := w.start("memory: 16MiB" + waitPipeline("freshness: {max_age: 1h}"))
	has := func(reply string, parts ...string) {
		t.Helper()
		for _, part := range parts {
			if !strings.Contains(reply, part) {
				t.Errorf("%s is not in %s", part, reply)
			}
		}
	}
	const tuning = "/lookups/item/tuning"
	for i, pins := range []string{
		`"probe":"range","probe_rows":50`,
		`"hot_bytes":0,"waiting_bytes":4096`,
		`"probe":"keys","probe_rows":7`,
		`"hot_bytes":4194304,"waiting_bytes":1048576`,
	} {
		w.produceRows(fmt.Sprint("select * from source where id % 4 = ", i))
		has(in.call("PATCH", tuning, "{"+pins+"}"), "200 ", pins)
	}
	w.await(count, "8000")
	w.wantSame("table fact", "select s.id, label from source s join items i on i.id = item")
	in.awaitLog("probe_rows=7 ")
	in.awaitLog(`reason="the pins have changed"`)

	has(in.call("PATCH", tuning, `{"hot_bytes":"15MiB"}`), "422 ", "at most")
	prediction := in.call("POST", "/lookups/item/predict", `{"hot_bytes":0,"probe_rows":"auto"}`)
	has(prediction, "200 ", `"hot_bytes":0,"waiting_bytes":1048576`, `"hit_ratio":0`)
	has(in.call("GET", tuning, ""), `"hot_bytes":4194304`, `"pinned":["hot_bytes","waiting_bytes","probe","probe_rows"]`)
	has(in.call("GET", "/lookups/item/curve", ""), `"probe":"keys"`, `"probe":"range"`)

	w.produce(0, `{"id":-1,"item":1}`)
	w.await("select label from fact where id = -1", "old")
	w.query("update items set label = 'new'")
	has(in.call("POST", "/pause", ""), "200 ")
	has(in.call("POST", "/lookups/item/invalidate", ""), "200 ")
	w.produce(0, `{"id":-2,"item":1}`)
	w.eventually("the lag shows", func() bool { return in.Progress().Lag == 1 })
	w.want("select count(*) from fact where id = -2", "0")
	has(in.call("POST", "/resume", ""), "200 ")
	w.await("select label from fact where id = -2", "new")

	w.eventually("a lag monitor sees the offsets", func() bool {
		offsets, err := w.kafka.Admin(t).FetchOffsets(t.Context(), w.name)
		var sum int64
		offsets.Each(func(o kadm.OffsetResponse) { sum += o.At })
		return err == nil && sum == 8002
	})
}
