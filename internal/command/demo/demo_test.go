package demo

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, example string) *Demo {
	t.Helper()
	d, err := Start(t.Context(), example)
	check(t, err)
	t.Cleanup(func() { check(t, d.Close()) })
	return d
}

func query(t *testing.T, d *Demo, sql string) string {
	t.Helper()
	return sandboxtest.Query(t, d.postgres.URL(), sql)
}

// A loader does the pipeline's job in SQL. It knows only what it reads from the topic.
type loader struct {
	demo     *Demo
	consumer *kgo.Client
}

func newLoader(t *testing.T, d *Demo) loader {
	t.Helper()
	query(t, d, `CREATE SCHEMA enrichd;
		CREATE TABLE enrichd.dead_letters (pipeline text, key bytea, value bytea, reason text);
		CREATE TABLE enrichd.checkpoints (pipeline text, topic text, kafka_partition int, next_offset bigint);
		CREATE TABLE messages (part int, position bigint, key bytea, value bytea, sale jsonb)`)
	cluster := sandboxtest.Cluster{Addrs: d.broker.Addrs()}
	return loader{d, cluster.Client(t, kgo.ConsumeTopics(salesTopic))}
}

// load reads the next count records and commits their rows, dead letters and checkpoints.
func (l loader) load(t *testing.T, count int64) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	var messages [][]any
	for len(messages) < int(count) {
		fetches := l.consumer.PollRecords(ctx, int(count)-len(messages))
		check(t, fetches.Err())
		for r := range fetches.RecordsAll() {
			var sale []byte
			if json.Valid(r.Value) {
				sale = r.Value
			}
			messages = append(messages, []any{r.Partition, r.Offset, r.Key, r.Value, sale})
		}
	}
	_, err := l.demo.db.CopyFrom(ctx, pgx.Identifier{"messages"},
		[]string{"part", "position", "key", "value", "sale"}, pgx.CopyFromRows(messages))
	check(t, err)
	query(t, l.demo, `
		CREATE TEMPORARY TABLE judged AS SELECT *, CASE
				WHEN sale IS NULL THEN 'malformed'
				WHEN s_key IS NULL THEN 'no_match'
				WHEN jsonb_typeof(sale->'qty') <> 'number' THEN 'bad_value' END AS reason
			FROM messages LEFT JOIN shop.products ON product_id = (sale->>'product_id')::int;
		INSERT INTO enrichd.dead_letters SELECT 'demo', key, value, reason FROM judged WHERE reason IS NOT NULL;
		INSERT INTO dw.sales_fact SELECT (sale->>'id')::bigint, (sale->>'sold_at')::timestamptz, s_key, vendor,
				(sale->>'qty')::int, price, (sale->>'qty')::int * price
			FROM judged WHERE reason IS NULL AND sale->>'qty' <> '0';
		DELETE FROM enrichd.checkpoints WHERE kafka_partition IN (SELECT part FROM messages);
		INSERT INTO enrichd.checkpoints SELECT 'demo', 'sales', part, max(position) + 1 FROM messages GROUP BY part;
		TRUNCATE messages`)
}

func TestPipelineFileAndHintsPointAtTheServers(t *testing.T) {
	d := start(t, Sales)
	p, err := config.Parse("demo.yaml", d.PipelineFile())
	check(t, err)
	topic := p.Streams[0].Topic.Value
	if p.Name != pipelineName || topic != salesTopic || !slices.Equal(p.Kafka.Brokers, d.broker.Addrs()) {
		t.Errorf("pipeline %s reads %s from %v", p.Name, topic, p.Kafka.Brokers)
	}
	countMaster := "SELECT count(*) FROM " + p.Lookups[0].Table.Value
	if got := sandboxtest.Query(t, p.Postgres.Master.Value, countMaster); got != "300000" {
		t.Errorf("the lookup's table has %s rows", got)
	}
	var columns []string
	for _, c := range p.Output.Columns {
		columns = append(columns, c.Name.Value)
	}
	want := sandboxtest.Query(t, p.Postgres.Warehouse.Value, `
		SELECT attname FROM pg_attribute
		WHERE attrelid = '`+p.Output.Table.Value+`'::regclass AND attnum > 0 ORDER BY attnum`)
	if got := strings.Join(columns, ";"); got != want {
		t.Errorf("the output's columns are %s, the table's %s", got, want)
	}
	for _, want := range []string{"psql '" + d.postgres.URL() + "'", "kcat -b " + d.broker.Addrs()[0]} {
		if !strings.Contains(d.Hints(), want) {
			t.Errorf("the hints lack %q:\n%s", want, d.Hints())
		}
	}
}
