package enrich_test

import (
	"fmt"
	"strconv"
	"time"
)

// shop is the schema of the tests that need just some lookup.
const shop = `create table products (id int primary key, name text); insert into products values (1, 'tea'), (2, 'rye');
	create table fact (seq bigserial, id int, name text);`

const (
	facts   = "select id, name from fact order by seq"
	ids     = "select id from fact order by id"
	letters = "select kafka_offset, reason from enrichd.dead_letters order by id"

	count        = "select count(*) from fact"
	countLetters = "select count(*) from enrichd.dead_letters"
	countWaiting = "select count(*) from enrichd.waiting"
	sumOfOffsets = "select sum(next_offset) from enrichd.checkpoints"
)

// shopPipeline takes further keys of the stream and of the lookup.
func shopPipeline(stream, lookup string) string {
	return fmt.Sprintf(`
streams:
  - name: sale
    topic: $TOPIC
    %s
lookups:
  - name: product
    table: products
    key: {id: sale.product}
    %s
output: {table: fact, columns: {id: sale.id, name: product.name}}
`, stream, lookup)
}

var plainShop = shopPipeline("", "")

func sale(id, product int) string { return fmt.Sprintf(`{"id": %d, "product": %d}`, id, product) }

// sales is a query for produceRows. The records go to the partitions in turn.
func sales(first, last, partitions int) string {
	const query = "select id %% %d as p, id, 1 + id %% 2 as product from generate_series(%d, %d) id"
	return fmt.Sprintf(query, partitions, first, last)
}

// wantSales checks that the sales 1 to last are loaded once, and nothing else.
func (w *world) wantSales(last int) {
	w.t.Helper()
	oracle := "select s.id, name from (" + sales(1, last, 1) + ") s join products on products.id = product"
	w.wantSame("select id, name from fact", oracle)
	w.want(letters, "")
}

// wantPartitionOrder checks that fact.id ascends within each partition.
func (w *world) wantPartitionOrder(partitions int) {
	w.t.Helper()
	w.want(fmt.Sprintf(`select id from (select id, lag(id) over (partition by id %% %d order by seq) before from fact) f
		where id < before limit 5`, partitions), "")
}

// sellAnew empties fact, and waits for a row of each sale.
func (w *world) sellAnew(sales ...string) {
	w.t.Helper()
	w.query("truncate fact")
	w.produce(0, sales...)
	w.await(count, strconv.Itoa(len(sales)))
}

// Changes for wantFresh.
const (
	noChange       = "select"
	changeProducts = `update products set name = 'chai' where id = 1;
		delete from products where id = 2;
		insert into products values (3, 'oat')`
)

// wantFresh changes the products, and sells products 1 to 4 until the sales see them as SQL does.
// Sales that come more than limit after the change must do so. The lookup needs on_miss: keep.
func (w *world) wantFresh(limit time.Duration, change string) {
	w.t.Helper()
	const oracle = "select id, name from generate_series(1, 4) id left join products using (id) order by id"
	w.query(change)
	changed := time.Now()
	want := w.query(oracle)
	w.eventually("the sales see the change", func() bool {
		overdue := time.Since(changed) > limit
		w.sellAnew(sale(1, 1), sale(2, 2), sale(3, 3), sale(4, 4))
		return overdue || w.query(facts) == want
	})
	w.want(facts, want)
}
