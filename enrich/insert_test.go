package enrich_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/enrich"
)

const dimension = `
	create table products (s_key bigint generated always as identity, sku text primary key,
		label text not null check (label <> 'bad'), active boolean not null default true);
	insert into products (sku, label) values ('old', 'known');
	insert into products (sku, label, active) values ('retired', 'known', false);
	create table fact (id int, s_key bigint, label text);`

func insertingPipeline(more string) string {
	return fmt.Sprintf(`
streams: [{name: sale, topic: $TOPIC}]
lookups:
  - name: product
    table: products
    key: {sku: sale.sku}
    on_miss: insert
    insert: {label: 'sale.label ?? "unknown"'}
    %s
output: {table: fact, columns: {id: sale.id, s_key: product.s_key, label: product.label}}`, more)
}

func TestInstancesThatMeetANewKeyTogetherMakeOneRow(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 4, dimension)
	instances := []*instance{w.start(insertingPipeline("")), w.start(insertingPipeline(""))}
	w.eventually("both have tasks", func() bool {
		return len(instances[0].status().Partitions) == 2 && len(instances[1].status().Partitions) == 2
	})
	const source = `select id % 4 p, id, 'it''s \ ' || id / 4 % 700 sku from generate_series(1, 6000) id`
	w.produceRows(source)
	w.await(count, "6000")
	w.wantSame("table fact", "select id, s_key, label from ("+source+") s join products using (sku)")
	w.want("select count(*) from products where label = 'unknown'", "700")
	inserted := instances[0].status().Lookups[0].Inserted + instances[1].status().Lookups[0].Inserted
	if inserted != 700 {
		t.Errorf("the instances count %d rows", inserted)
	}
}

func TestARowThatCannotBeInsertedIsADeadLetterOfItsRecordAlone(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, dimension)
	w.produce(0,
		`{"id": 0, "sku": "a", "label": "bad"}`,
		`{"id": 1, "sku": "a", "label": "second"}`,
		`{"id": 2, "sku": "a", "label": "third"}`,
		`{"id": 3, "sku": null}`,
		`{"id": 4, "sku": "retired"}`,
		`{"id": 5, "sku": "old", "label": "bad"}`,
		`{"id": 6, "sku": "b", "label": "nul\u0000"}`,
		`{"id": 7, "sku": "c"}`)
	w.runToEnd(insertingPipeline("where: active"))
	w.want("select id, label from fact order by id", "1|second;2|second;5|known;7|unknown")
	w.want(letters, "0|rejected;3|no_match;4|no_match;6|bad_value")
	w.want("select sku from products order by sku", "a;c;old;retired")
}

func TestRowsAreInsertedAsIfOneByOne(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table staff (id int primary key, mail text unique, boss int references staff);
		create table fact (id int)`)
	w.produce(0, `{"id": 9, "mail": "a"}`, `{"id": 2, "mail": "b", "boss": 9}`, `{"id": 1, "mail": "a"}`)
	w.runToEnd(`
streams: [{name: s, topic: $TOPIC}]
lookups: [{name: p, table: staff, key: {id: s.id}, on_miss: insert, insert: {mail: s.mail, boss: s.boss}}]
output: {table: fact, copy: p}`)
	w.want(ids, "2;9")
	w.want(letters, "2|rejected")
}

func TestAKeyThatItsColumnWouldRoundIsNotInserted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table sizes (shop int, size numeric(4,1), current boolean default true);
		create unique index on sizes (size, shop) where current;
		create table fact (size numeric)`)
	w.produce(0, `{"size": 1.25}`, `{"size": 1.50}`, `{"size": "1.5"}`)
	w.runToEnd(`
streams: [{name: s, topic: $TOPIC}]
lookups: [{name: z, table: sizes, key: {shop: 7, size: s.size}, where: current, on_miss: insert}]
output: {table: fact, columns: {size: z.size}}`)
	w.want("table sizes", "7|1.5|t")
	w.want("table fact", "1.5;1.5")
	w.want(letters, "0|bad_value")
}

func TestARecordWaitsBeforeItsRowIsInserted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, dimension)
	w.stopClock()
	w.start(insertingPipeline("wait: 20s"))
	w.produce(0, `{"id": 1, "sku": "late"}`, `{"id": 2, "sku": "never"}`)
	w.await(countWaiting, "2")
	w.query("insert into products (sku, label) values ('late', 'real')")
	w.passTime("both are loaded", func() bool { return w.query(count) == "2" })
	w.want("select id, label from fact order by id", "1|real;2|unknown")
}

func TestCheckSaysWhyRowsCannotBeInserted(t *testing.T) {
	t.Parallel()
	for sql, want := range map[string]string{
		"alter table products drop constraint products_pkey; create index on products (sku)": "CREATE UNIQUE INDEX",
		"alter table products alter active drop default":                                     `must give "active"`,
		"alter table products rename to p; create view products as table p":                  "needs a table",
	} {
		w := newWorld(t, 1, dimension+sql)
		_, err := w.pipeline(insertingPipeline("")).Check(t.Context())
		wantOneFault(t, err, want)
	}
}

func TestAPreviewInsertsNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, dimension)
	w.produce(0, `{"id": 1, "sku": "new"}`)
	var rows strings.Builder
	_, err := w.pipeline(insertingPipeline("")).Preview(t.Context(), enrich.Preview{Rows: &rows})
	w.must(err)
	if got := rows.String(); got != `{"id":1,"s_key":null,"label":null}`+"\n" {
		t.Errorf("got %s", got)
	}
	w.want("select count(*) from products", "2")
}
