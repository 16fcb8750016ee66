package demo

import (
	"context"
	_ "embed" // the pipeline file
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

//go:embed orders.yaml
var ordersPipeline string

const ordersSchema = `
CREATE SCHEMA shop;
CREATE TABLE shop.customers AS
	SELECT n AS customer_id, 5000000 + n::bigint AS s_key,
		(ARRAY['DE', 'FR', 'GB', 'JP', 'NZ', 'US'])[1 + n %% 6] AS country
	FROM generate_series(1, %d) AS n;
ALTER TABLE shop.customers ADD PRIMARY KEY (customer_id);
CREATE TABLE shop.products AS
	SELECT n AS product_id, 7000000 + n::bigint AS s_key, (0.99 + n %% 50)::numeric(8,2) AS price
	FROM generate_series(1, %d) AS n;
ALTER TABLE shop.products ADD PRIMARY KEY (product_id);
ANALYZE shop.customers, shop.products;

CREATE SCHEMA dw;
CREATE TABLE dw.order_fact (
	order_id     bigint NOT NULL,
	ordered_at   timestamptz NOT NULL,
	customer_key bigint NOT NULL,
	country      text NOT NULL,
	paid_at      timestamptz NOT NULL,
	amount       numeric(12,2) NOT NULL,
	carrier      text,
	shipped_at   timestamptz
);
CREATE TABLE dw.order_lines (
	order_id    bigint,
	position    integer,
	ordered_at  timestamptz NOT NULL,
	product_key bigint NOT NULL,
	total       numeric(12,2) NOT NULL,
	PRIMARY KEY (order_id, position)
)`

const joinedOrders = `
	FROM fed o
	JOIN fed p ON o.topic = 'orders' AND p.topic = 'payments' AND p.reason IS NULL AND p.order_id = o.order_id
		AND p.at BETWEEN o.at - interval '1 s' AND o.at + interval '10 s'
	LEFT JOIN fed s ON s.topic = 'parcels' AND s.order_id = o.order_id AND s.at BETWEEN o.at AND o.at + interval '30 s'
	LEFT JOIN shop.customers c ON c.customer_id = o.customer_id`

var wantLines = fmt.Sprintf(`
	SELECT DISTINCT o.order_id, position::int, o.at, product.s_key, (1 + position) * product.price %s
	CROSS JOIN generate_series(0, o.order_id %% 3) position
	JOIN shop.products product ON product_id = 1 + (o.order_id * 7 + position * 13) %% %d
	WHERE c.s_key IS NOT NULL`, joinedOrders, orderedProducts)

// selectRebuildOffsets gives the offsets from which the join would rebuild its state. It needs the records of its
// windows after it has read them: for a restart, and for the dead letters of its results.
const selectRebuildOffsets = `
	SELECT (ARRAY['orders', 'payments', 'parcels'])[1 + (track->>'stream')::int], (track->>'partition')::int,
		(track#>>'{replay,offset}')::bigint
	FROM enrichd.joins, jsonb_array_elements(state->'tracks') track WHERE pipeline = $1`

func ordersExample() example {
	return example{
		pipelineFile: ordersPipeline,
		schema:       fmt.Sprintf(ordersSchema, customers, orderedProducts),
		topics:       []string{ordersTopic, paymentsTopic, parcelsTopic},
		stream:       func(opened time.Time) stream { return newEvents(opened) },
		closing:      closeWindows,
		hints:        ordersHints,
		needed:       selectRebuildOffsets,
		prune:        pruneOrders,
		copyFed:      copyEvents,
		oracle: oracle{
			tables: []tableOracle{{
				name: "dw.order_fact",
				want: `SELECT o.order_id, o.at, c.s_key, c.country, p.at, p.cents * 0.01, s.carrier, s.at` +
					joinedOrders + ` WHERE c.s_key IS NOT NULL`,
				got: `SELECT order_id, ordered_at, customer_key, country, paid_at, amount, carrier, shipped_at
				FROM dw.order_fact`,
			}, {
				name: "dw.order_lines",
				want: wantLines,
				got:  "SELECT order_id, position, ordered_at, product_key, total FROM dw.order_lines",
			}},
			wantDeadLetters: `SELECT reason, order_id::text, encode(value, 'escape') FROM fed WHERE reason IS NOT NULL
				UNION ALL SELECT 'no_match', o.order_id::text, encode(o.value, 'escape')` +
				joinedOrders + ` WHERE c.s_key IS NULL`,
		},
		summary: func(records, rows, deadLetters int64) string {
			return fmt.Sprintf("%d records of orders, payments and parcels gave %d rows and %d dead letters.",
				records, rows, deadLetters)
		},
	}
}

func ordersHints(d *Demo) string {
	return fmt.Sprintf(`Query the warehouse and the dead letters:
  psql '%[1]s' -c 'SELECT carrier, count(*), avg(shipped_at - ordered_at) FROM dw.order_fact GROUP BY 1'
  psql '%[1]s' -c 'SELECT * FROM dw.order_lines ORDER BY 1 DESC, 2 LIMIT 5'
  psql '%[1]s' -c 'SELECT reason, detail FROM enrichd.dead_letters LIMIT 5'
Watch the orders, payments or parcels:
  kcat -b %[2]s -t payments -C -o end -c 5
A payment counts within 10 s of its order. An order without a parcel gets its row after 30 s.
Three orders in %[3]d go wrong on purpose. Records leave the topics once the join is done with
them, and without --records the warehouse keeps only the newest rows. All of it is removed at exit.
`, d.postgres.URL(), d.broker.Addrs()[0], flawPeriod)
}

func pruneOrders(ctx context.Context, d *Demo, records int64) error {
	_, err := d.db.Exec(ctx, `
		WITH facts AS (DELETE FROM dw.order_fact WHERE ordered_at <= $1),
			lines AS (DELETE FROM dw.order_lines WHERE ordered_at <= $1)
		DELETE FROM enrichd.dead_letters WHERE pipeline = $2 AND created_at <= $1`,
		timeOf(d.opened, records), pipelineName)
	return err
}

// copyEvents makes the events again. Only one that can become a dead letter has its message in the table.
func copyEvents(ctx context.Context, d *Demo, tx pgx.Tx) (int64, error) {
	if !d.closed {
		return 0, errors.New("windows are open, since the feed was not a counted one")
	}
	_, err := tx.Exec(ctx, `CREATE TEMPORARY TABLE fed (
		topic text, order_id bigint, at timestamptz, customer_id integer, cents integer, carrier text,
		value bytea, reason text)`)
	if err != nil {
		return 0, err
	}
	again := newEvents(d.opened)
	columns := []string{"topic", "order_id", "at", "customer_id", "cents", "carrier", "value", "reason"}
	return tx.CopyFrom(ctx, pgx.Identifier{"fed"}, columns, pgx.CopyFromFunc(func() ([]any, error) {
		if again.made == d.Fed() {
			return nil, nil
		}
		e := again.next()
		var value, reason any
		if e.reason != "" {
			reason = e.reason
		}
		if e.reason != "" || e.customer > customers {
			value = e.appendValue(nil)
		}
		return []any{e.topic, e.order, e.at, e.customer, e.cents, e.carrier, value, reason}, nil
	}))
}
