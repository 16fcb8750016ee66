package demo

import (
	"context"
	_ "embed" // the pipeline file
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

//go:embed sales.yaml
var salesPipeline string

const salesSchema = `
CREATE SCHEMA shop;
CREATE TABLE shop.products AS
	SELECT n AS product_id, 1000000 + n::bigint AS s_key, 'Product ' || n AS name,
		'Vendor ' || (1 + n * 31 %% 500) AS vendor, (0.49 + n * 197 %% 20000 / 100.0)::numeric(10,2) AS price
	FROM generate_series(1, %d) AS n;
ALTER TABLE shop.products ADD PRIMARY KEY (product_id);
ANALYZE shop.products;

CREATE SCHEMA dw;
CREATE TABLE dw.sales_fact (
	sale_id     bigint NOT NULL,
	sold_at     timestamptz NOT NULL,
	product_key bigint NOT NULL,
	vendor      text NOT NULL,
	qty         integer NOT NULL,
	price       numeric(10,2) NOT NULL,
	total       numeric(12,2) NOT NULL
)`

// salesExample is that of the X-HYBRIDJOIN paper.
func salesExample() example {
	return example{
		pipelineFile: salesPipeline,
		schema:       fmt.Sprintf(salesSchema, products),
		topics:       []string{salesTopic},
		stream:       func(opened time.Time) stream { return newSales(opened) },
		hints:        salesHints,
		needed:       selectCheckpoints,
		prune:        pruneSales,
		copyFed:      copySales,
		oracle: oracle{
			tables: []tableOracle{{
				name: "dw.sales_fact",
				want: `SELECT s.id, s.sold_at, p.s_key, p.vendor, s.qty, p.price, s.qty * p.price
				FROM fed s JOIN shop.products p USING (product_id)
				WHERE s.reason IS NULL AND s.qty > 0`,
				got: `SELECT sale_id, sold_at, product_key, vendor, qty, price, total FROM dw.sales_fact`,
			}},
			wantDeadLetters: `SELECT coalesce(s.reason, 'no_match'), encode(s.key, 'escape'), encode(s.value, 'escape')
				FROM fed s LEFT JOIN shop.products p USING (product_id)
				WHERE s.reason IS NOT NULL OR p.product_id IS NULL`,
		},
		summary: func(sales, rows, deadLetters int64) string {
			filtered := sales - rows - deadLetters
			return fmt.Sprintf("%d sales gave %d rows and %d dead letters, and the filter dropped %d.",
				sales, rows, deadLetters, filtered)
		},
	}
}

func salesHints(d *Demo) string {
	return fmt.Sprintf(`Query the warehouse and the dead letters:
  psql '%[1]s' -c 'SELECT vendor, sum(total) FROM dw.sales_fact GROUP BY 1 ORDER BY 2 DESC LIMIT 5'
  psql '%[1]s' -c 'SELECT reason, detail FROM enrichd.dead_letters LIMIT 5'
Watch the sales, or make one:
  kcat -b %[2]s -t %[3]s -C -o end -c 5
  echo '{"id":0,"product_id":42,"qty":3,"sold_at":"%[4]s"}' | kcat -b %[2]s -t %[3]s -P
Three sales in %[5]d are bad on purpose. Records leave the topic once they are loaded, and without
--records the warehouse keeps about the newest %[6]d sales. All of it is removed at exit.
`, d.postgres.URL(), d.broker.Addrs()[0], salesTopic, d.opened.Format(time.RFC3339), flawPeriod, d.limits.kept)
}

func pruneSales(ctx context.Context, d *Demo, upTo int64) error {
	_, err := d.db.Exec(ctx, `
		WITH facts AS (DELETE FROM dw.sales_fact WHERE sale_id BETWEEN 1 AND $1)
		DELETE FROM enrichd.dead_letters
		WHERE pipeline = $2 AND substring(encode(key, 'escape') FROM '^[0-9]{1,18}$')::bigint BETWEEN 1 AND $1`,
		upTo, pipelineName)
	return err
}

// copySales makes the sales again, and loads those that have not been pruned.
// Only a flawed one has its message in the table, and only one that SQL cannot represent has a reason:
// finding unknown products is left to the join.
func copySales(ctx context.Context, d *Demo, tx pgx.Tx) (int64, error) {
	again := newSales(d.opened)
	for again.lastID < d.pruned.Load() {
		again.next()
	}
	_, err := tx.Exec(ctx, `CREATE TEMPORARY TABLE fed (
		id bigint, sold_at timestamptz, product_id integer, qty integer, key bytea, value bytea, reason text)`)
	if err != nil {
		return 0, err
	}
	reasons := map[flaw]any{cutShort: "malformed", qtyInWords: "bad_value"}
	columns := []string{"id", "sold_at", "product_id", "qty", "key", "value", "reason"}
	return tx.CopyFrom(ctx, pgx.Identifier{"fed"}, columns, pgx.CopyFromFunc(func() ([]any, error) {
		if again.lastID == d.Fed() {
			return nil, nil
		}
		s := again.next()
		var key, value []byte
		if s.flaw != flawless {
			key = s.appendKey(nil)
			value = s.appendValue(nil)
		}
		return []any{s.id, s.soldAt, s.product, s.qty, key, value, reasons[s.flaw]}, nil
	}))
}
