package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/enrichd/enrichd/bench/internal/workload"
	"github.com/enrichd/enrichd/internal/util/zipf"
)

// lookups is a topic of sales that each name one row of every master table. The output is the table fact.
type lookups struct {
	Topic   string
	Masters []master
	Columns []column
	records int64

	want     digest  // of the whole SQL join
	rowBytes float64 // what a row takes in fact
}

// A master is a table that sales are looked up in.
type master struct {
	Name, Table string
	Key, Field  string // the table's column, and the sale's field that equals it
	KeyType     string // in Flink
	Used        string // the other columns that the output needs, in Flink
	shape       workload.Shape
	keyPrefix   string // of a text key, before the row's number
	selection   string // the other columns of row g, unless it is the paper's table
}

// A column of the output has a Value that enrichd, Flink and PostgreSQL all read alike.
type column struct{ Name, Value, sqlType, FlinkType string }

func saleColumns(more ...column) []column {
	return append([]column{
		{"id", "sale.id", "bigint", "BIGINT"},
		{"s_key", "product.s_key", "bigint", "BIGINT"},
		{"vendor", "product.vendor", "text", "STRING"},
		{"qty", "sale.qty", "int", "INT"},
		{"total", "sale.qty * product.price", "numeric(12, 2)", "DECIMAL(12, 2)"},
		{"sold_at", "sale.sold_at", "timestamptz", "TIMESTAMP(3)"},
	}, more...)
}

const productColumns = "s_key BIGINT, price DECIMAL(10, 2), vendor STRING"

// productLookups is the paper's example, with the frequent keys scattered over the table.
func productLookups(topic, schema string, rows int64, exponent float64, records int64) *lookups {
	shape := workload.Shape{Rows: rows, Exponent: exponent}
	product := master{
		Name:    "product",
		Table:   schema + "." + shape.Table(),
		Key:     "id",
		Field:   "product_id",
		KeyType: "BIGINT",
		Used:    productColumns,
		shape:   shape,
	}
	return &lookups{Topic: topic, records: records, Columns: saleColumns(), Masters: []master{product}}
}

// textLookups has three master tables, each with a key of text.
func textLookups(topic string, records int64) *lookups {
	product := master{
		Name:      "product",
		Table:     "public.articles",
		Key:       "sku",
		Field:     "sku",
		KeyType:   "STRING",
		Used:      productColumns,
		shape:     workload.Shape{Rows: scaled(2e6), Exponent: 1},
		keyPrefix: "SKU-",
		selection: "g s_key, (g % 9973 / 100.0)::numeric(10, 2) price, 'vendor ' || g % 977 vendor, " +
			"lpad(g::text, 64, 'x') description",
	}
	customer := master{
		Name:      "customer",
		Table:     "public.customers",
		Key:       "login",
		Field:     "login",
		KeyType:   "STRING",
		Used:      "segment STRING",
		shape:     workload.Shape{Rows: scaled(5e5), Exponent: 1},
		keyPrefix: "customer.",
		selection: "'segment ' || g % 13 segment, lpad(g::text, 64, 'x') address",
	}
	store := master{
		Name:      "store",
		Table:     "public.stores",
		Key:       "code",
		Field:     "store_code",
		KeyType:   "STRING",
		Used:      "city STRING",
		shape:     workload.Shape{Rows: 1000},
		keyPrefix: "ST",
		selection: "'city ' || g % 211 city",
	}
	columns := saleColumns(
		column{"segment", "customer.segment", "text", "STRING"},
		column{"city", "store.city", "text", "STRING"},
	)
	return &lookups{Topic: topic, records: records, Columns: columns, Masters: []master{product, customer, store}}
}

func (m master) create(ctx context.Context, b *bench) error {
	if m.selection == "" {
		return m.createProducts(ctx, b)
	}
	err := b.Exec(ctx, fmt.Sprintf(`
		create table %s as select '%s' || g %s, %s from generate_series(1::bigint, %d) g order by hashint8(g);
		alter table %[1]s add primary key (%[3]s)`,
		m.Table, m.keyPrefix, m.Key, m.selection, m.shape.Rows))
	if err != nil {
		return err
	}
	return b.Exec(ctx, "vacuum (freeze, analyze) "+m.Table)
}

// createProducts makes the paper's table. Shape.Create names no schema, so search_path chooses it.
func (m master) createProducts(ctx context.Context, b *bench) error {
	schema, _, _ := strings.Cut(m.Table, ".")
	if err := b.Exec(ctx, fmt.Sprintf("create schema if not exists %s; set search_path = %[1]s", schema)); err != nil {
		return err
	}
	_, err := m.shape.Create(ctx, b.Conn)
	return errors.Join(err, b.Exec(ctx, "reset search_path"))
}

// load puts each sale both in the topic and in a table, over which the view expected is the SQL join.
func (l *lookups) load(ctx context.Context, b *bench) error {
	var keys []*zipf.Generator
	var fields, joins, prewarm string
	for i, m := range l.Masters {
		if err := m.create(ctx, b); err != nil {
			return err
		}
		keys = append(keys, m.shape.Keys(uint64(i+1)))
		fields += fmt.Sprintf(", %s %s", m.Field, strings.Replace(m.KeyType, "STRING", "text", 1))
		joins += fmt.Sprintf(" join %s %s on %[2]s.%s = sale.%s", m.Table, m.Name, m.Key, m.Field)
		prewarm += fmt.Sprintf("select pg_prewarm('%s'), pg_prewarm('%[1]s_pkey');", m.Table)
	}
	var rows []byte
	if err := b.Topic(ctx, l.Topic, l.records, func(message []byte, i int64) []byte {
		message, rows = l.appendSale(message, rows, i, keys)
		return message
	}); err != nil {
		return err
	}
	createSales := "create unlogged table sale (id bigint" + fields + ", qty int, sold_at timestamptz)"
	if err := b.Exec(ctx, "drop table if exists sale, fact cascade; "+createSales); err != nil {
		return err
	}
	if _, err := b.Conn.PgConn().CopyFrom(ctx, bytes.NewReader(rows), "copy sale from stdin"); err != nil {
		return err
	}
	values := list(l.Columns, func(c column) string { return fmt.Sprintf("(%s)::%s %s", c.Value, c.sqlType, c.Name) })
	if err := b.Exec(ctx, "analyze sale; create view expected as select "+values+" from sale"+joins); err != nil {
		return err
	}
	if err := l.learnExpected(ctx, b); err != nil {
		return err
	}
	return b.Exec(ctx, prewarm)
}

// appendSale appends the i-th sale as JSON to message, and as a line of COPY to rows.
func (l *lookups) appendSale(message, rows []byte, i int64, keys []*zipf.Generator) (_, _ []byte) {
	message = strconv.AppendInt(append(message, `{"id":`...), i, 10)
	rows = strconv.AppendInt(rows, i, 10)
	for j, m := range l.Masters {
		key := m.keyPrefix + strconv.FormatInt(keys[j].Next(), 10)
		rows = append(append(rows, '\t'), key...)
		if m.keyPrefix != "" {
			key = `"` + key + `"`
		}
		message = append(message, `,"`+m.Field+`":`+key...)
	}
	qty := 1 + i%7
	soldAt := time.UnixMilli(startMillis + i).UTC().Format(time.RFC3339Nano)
	return fmt.Appendf(message, `,"qty":%d,"sold_at":"%s"}`, qty, soldAt), fmt.Appendf(rows, "\t%d\t%s\n", qty, soldAt)
}

func (l *lookups) pipeline(string) string {
	lookups := list(l.Masters, func(m master) string {
		return fmt.Sprintf("{name: %s, table: %s, key: {%s: sale.%s}}", m.Name, m.Table, m.Key, m.Field)
	})
	columns := list(l.Columns, func(c column) string { return c.Name + ": " + c.Value })
	return fmt.Sprintf("streams: [{name: sale, topic: %s}]\nlookups: [%s]\noutput: {table: fact, columns: {%s}}\n",
		l.Topic, lookups, columns)
}

func list[T any](items []T, format func(T) string) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = format(item)
	}
	return strings.Join(texts, ", ")
}
