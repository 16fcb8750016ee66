package enrich_test

import (
	"fmt"
	"net/http"
	"regexp"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
)

func TestMetricsCountWhatIsCommitted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop+"alter table fact add check (id < 100)")
	w.produce(0, sale(1, 1), sale(2, 2), sale(3, 9), sale(4, 9), sale(0, 1), "{", sale(100, 1))
	w.kafka.Produce(t, w.topic, &kgo.Record{Key: []byte("gone")})
	in := w.start("filter: sale.id > 0" + shopPipeline("", "on_miss: drop"))
	w.eventually("all is committed", func() bool { return in.Progress().Records == 8 })
	code, metrics := in.get("/metrics")
	if code != http.StatusOK {
		t.Fatalf("status %d: %s", code, metrics)
	}
	for _, c := range []struct {
		name, label string
		value       int
	}{
		{"records_total", w.name, 8},
		{"rows_total", w.name, 2},
		{"lag_records", w.name, 0},
		{"dead_letters_total", "malformed", 1},
		{"dead_letters_total", "rejected", 1},
		{"dead_letters_total", "no_match", 0},
		{"skipped_total", "on_miss", 2},
		{"skipped_total", "filter", 1},
		{"skipped_total", "tombstone", 1},
	} {
		line := fmt.Sprintf(`(?m)^enrichd_%s\{.*%q.*\} %d$`, c.name, c.label, c.value)
		if !regexp.MustCompile(line).MatchString(metrics) {
			t.Fatalf("no %s in:\n%s", line, metrics)
		}
	}
}
