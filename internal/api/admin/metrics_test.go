package admin

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil"
)

func TestMetrics(t *testing.T) {
	f := newFake().withJoins()
	c := serve(t, f, Options{})
	c.want(200, "PATCH "+product+"/tuning", `{"probe":"range"}`)
	scrape := c.want(200, "GET /metrics", "")
	for _, sample := range []string{
		`rows_total{pipeline="sales"} 200001`,
		`dead_letters_total{pipeline="sales",reason="no_match"} 1`,
		`lag_records{pipeline="sales"} 70`,
		`ready{pipeline="sales"} 1`,
		`paused{pipeline="sales"} 0`,
		`end_to_end_latency_seconds_bucket{pipeline="sales",le="0.003"} 0`,
		`end_to_end_latency_seconds_bucket{pipeline="sales",le="86400"} 3`,
		`end_to_end_latency_seconds_bucket{pipeline="sales",le="+Inf"} 4`,
		`stage_bottleneck{pipeline="sales",stage="commit"} 1`,
		`memory_used_bytes{component="hot product",pipeline="sales"} 4096`,
		`lookup_hit_ratio{lookup="product",pipeline="sales"} 0.75`,
		`probes_total{kind="keys",lookup="product",pipeline="sales"} 4`,
		`tuner_probe{kind="range",lookup="product",pipeline="sales"} 1`,
		`tuner_pinned{lookup="product",pipeline="sales",setting="probe"} 1`,
		`tuner_pinned{lookup="product",pipeline="sales",setting="hot_bytes"} 0`,
		`join_spilled_bytes_total{pipeline="sales"} 123456`,
		`join_flush_policy{pipeline="sales",policy="adaptive-global"} 1`,
		`join_operator_memory_bytes{operator="payment",pipeline="sales"} 4096`,
		`join_operator_runs{operator="parcel",pipeline="sales"} 9`,
		`join_operator_results_total{operator="parcel",origin="disk",pipeline="sales"} 300`,
		`join_operator_state{operator="parcel",pipeline="sales",state="disk-merge"} 1`,
		`join_operator_state{operator="parcel",pipeline="sales",state="memory"} 0`,
		`join_watermark_timestamp_seconds{pipeline="sales",stream="payment"} 1.7000000005e+09`,
		`members{pipeline="sales"} 3`,
		`members_standing_by{pipeline="sales"} 1`,
		`tasks{pipeline="sales"} 1`,
		`task_productivity{pipeline="sales",task="0"} 10`,
		`join_idle_partitions{pipeline="sales",stream="payment"} 2`,
	} {
		scrape.has("\nenrichd_" + sample + "\n")
	}
	scrape.lacks(`task="1"`, `memory_used_bytes{component="fetch"`)
	scrape.lacks(`join_watermark_timestamp_seconds{pipeline="sales",stream="parcel"}`)
	f.with(func() {
		if f.polls != 1 {
			t.Errorf("a scrape took %d statuses", f.polls)
		}
	})

	manual, err := os.ReadFile("../../../docs/http.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, match := range regexp.MustCompile(`(?m)^# TYPE enrichd_(\w+)`).FindAllStringSubmatch(scrape.body, -1) {
		if !strings.Contains(string(manual), "`"+match[1]+"`") {
			t.Errorf("%s is not in docs/http.md", match[1])
		}
	}
}

func TestMetricsPassPromlint(t *testing.T) {
	if problems, err := testutil.CollectAndLint(collector{newFake().withJoins()}); err != nil || len(problems) > 0 {
		t.Errorf("%v %v", problems, err)
	}
}
