package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// ordersInSQL is examples/orders/pipeline.yaml, over tables of its three inputs.
const ordersInSQL = `
	SELECT (o->>'id')::bigint, ordered_at, s_key, country, paid_at, (p->>'amount')::numeric,
		coalesce(s->>'carrier', 'not shipped'), (s->>'shipped_at')::timestamptz
	FROM orders orders(o) CROSS JOIN CAST(o->>'ordered_at' AS timestamptz) ordered_at
	JOIN (payments payments(p) CROSS JOIN to_timestamp((p->>'paid_at')::bigint / 1000.0) paid_at)
		ON p->>'order_id' = o->>'id' AND paid_at BETWEEN ordered_at - interval '1 min' AND ordered_at + interval '30 min'
	LEFT JOIN parcels parcels(s)
		ON s->'order'->>'id' = o->>'id'
		AND (s->>'shipped_at')::timestamptz BETWEEN ordered_at AND ordered_at + interval '48 h'
	JOIN shop.customers ON customer_id = (o->>'customer_id')::int`

func TestTheOrdersExampleEqualsItsJoinInSQL(t *testing.T) {
	const dir = "../../examples/orders/"
	read := func(name string) string {
		data, err := os.ReadFile(dir + name)
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	db := sandboxtest.Database(t)
	load := func(table, lines string) {
		const create = `CREATE TABLE %s AS
			SELECT line::jsonb FROM unnest(string_to_array($lines$%s$lines$, E'\n')) line WHERE line <> ''`
		sandboxtest.Exec(t, db, fmt.Sprintf(create, table, lines))
	}
	sandboxtest.Exec(t, db, read("schema.sql"))
	preview := exec.CommandContext(t.Context(), "enrichd", "preview", "-c", "pipeline.yaml")
	for _, stream := range []string{"order", "payment", "parcel"} {
		load(stream+"s", read(stream+"s.jsonl"))
		preview.Args = append(preview.Args, "--input", stream+"="+stream+"s.jsonl")
	}
	var stderr bytes.Buffer
	preview.Dir = dir
	preview.Env = []string{"DATABASE_URL=" + db}
	preview.Stderr = &stderr
	rows, err := preview.Output()
	if err != nil || stderr.Len() > 0 {
		t.Fatalf("%v: %s", err, &stderr)
	}
	load("previewed", string(rows))

	sandboxtest.Exec(t, db, "INSERT INTO dw.order_fact "+ordersInSQL)
	got := sandboxtest.Query(t, db,
		"SELECT r::text FROM previewed, jsonb_populate_record(null::dw.order_fact, line) r ORDER BY 1")
	want := sandboxtest.Query(t, db, "SELECT r::text FROM dw.order_fact r ORDER BY 1")
	if got != want || strings.Count(got, "(") != 4 || !strings.Contains(got, "not shipped") {
		t.Errorf("got:\n%s\nwant these four, one of them not shipped:\n%s", got, want)
	}
}
