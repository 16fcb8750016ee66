package enrich_test

import "fmt"

// shop is the schema of the tests that need just some lookup.
const shop = `create table products (id int primary key, name text); insert into products values (1, 'tea'), (2, 'rye');
	create table fact (seq bigserial, id int, name text);`

const (
	facts   = "select id, name from fact order by seq"
	ids     = "select id from fact order by id"
	letters = "select kafka_offset, reason from enrichd.dead_letters order by id"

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
	return fmt.Sprintf("select id %% %d as p, id, 1 + id %% 2 as product from generate_series(%d, %d) id", partitions, first, last)
}

// wantSales checks that the sales 1 to last are loaded once, and nothing else.
func (w *world) wantSales(last int) {
	w.t.Helper()
	w.wantSame("select id, name from fact", "select s.id, name from ("+sales(1, last, 1)+") s join products on products.id = product")
	w.want(letters, "")
}

// wantPartitionOrder checks that fact.id ascends within each partition.
func (w *world) wantPartitionOrder(partitions int) {
	w.t.Helper()
	w.want(fmt.Sprintf(`select id from (select id, lag(id) over (partition by id %% %d order by seq) before from fact) f
		where id < before limit 5`, partitions), "")
}
