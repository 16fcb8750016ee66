package store_test

import (
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestAPageOfWaitingRecordsCountsAllTheirBytes(t *testing.T) {
	url := database(t, plainTable)
	w := newWriter(t, url)
	for column, large := range map[string]string{
		"key":     "big::bytea",
		"value":   "big::bytea",
		"headers": "jsonb_build_object('h', big)",
		"joined":  "jsonb_build_array(jsonb_build_object('value', big))",
	} {
		sandboxtest.Exec(t, url, `truncate enrichd.waiting;
			insert into enrichd.waiting
				(pipeline, stream, topic, kafka_partition, kafka_offset, headers, lookup, lookup_key, rows_seen, due)
			select 'test', 's', 'in', 0, n, '{}', '', '', 0, '-infinity' from generate_series(1, 20) n;
			update enrichd.waiting set `+column+` = `+large+` from repeat('x', 100000) big`)
		view, err := w.Waiting(t.Context(), "in", []int32{0})
		must(t, err)
		page, err := view.Due(t.Context(), time.Now(), 250_000)
		must(t, err)
		if len(page) != 3 || page[0].Offset != 1 || page[2].Offset != 3 {
			t.Errorf("with 100 kB in %s, a page of 250 kB has %d records, want the oldest 3", column, len(page))
		}
	}
}
