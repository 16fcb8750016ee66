package main

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/enrichd/enrichd/bench/internal/rig"
)

const linesPipeline = `
name: %s
streams: [{name: order, topic: orders}]
outputs:
  - table: headers
    columns: {id: order.id, buyer: order.buyer, ordered_at: order.at}
  - table: fact
    unnest: [{name: line, of: order.lines}]
    lookups: [{name: product, table: products, key: {sku: line.sku}}]
    columns:
      order_id: order.id
      position: line._index
      s_key: product.s_key
      qty: line.qty
      total: line.qty * product.price
`

// orderLines loads orders of five lines into two tables. Its baseline is a COPY of each table's finished rows.
func orderLines(ctx context.Context, r *rig.Rig) error {
	const linesPerOrder, products = 5, 100_000
	n := *records
	start := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	order := func(dst []byte, i int64) []byte {
		at := start.Add(time.Duration(i) * time.Millisecond).Format(time.RFC3339Nano)
		dst = fmt.Appendf(dst, `{"id":%d,"buyer":%d,"at":%q,"lines":[`, i, i%5000, at)
		for line := range int64(linesPerOrder) {
			dst = fmt.Appendf(dst, `{"sku":"sku%d","qty":%d,"gift":false},`, (i*7919+line*104_729)%products, line+1)
		}
		return append(dst[:len(dst)-1], "]}"...)
	}
	err := errors.Join(r.Topic(ctx, "orders", n, order), r.Exec(ctx, fmt.Sprintf(`
		create table products as
			select 'sku' || g sku, g::bigint s_key, (g %% 997 / 10.0)::numeric(10, 2) price from generate_series(0, %[2]d - 1) g;
		alter table products add primary key (sku);
		analyze products;
		create table headers (id bigint, buyer int, ordered_at timestamptz);
		create table fact (order_id bigint, position int, s_key bigint, qty int, total numeric(12, 2));
		create unlogged table expected_headers as
			select id, (id %% 5000)::int buyer, timestamptz '2026-01-01Z' + id * interval '1 ms' ordered_at
			from generate_series(0::bigint, %[1]d - 1) id;
		create unlogged table expected as
			select id, line, s_key, line + 1 qty, ((line + 1) * price)::numeric(12, 2) total
			from expected_headers cross join generate_series(0, %[3]d - 1) line
			join products on s_key = (id * 7919 + line * 104729) %% %[2]d`, n, products, linesPerOrder)))
	var headers, lines bytes.Buffer
	conn := r.Conn.PgConn()
	_, headersErr := conn.CopyTo(ctx, &headers, "copy expected_headers to stdout")
	_, linesErr := conn.CopyTo(ctx, &lines, "copy expected to stdout")
	if err := errors.Join(err, headersErr, linesErr); err != nil {
		return err
	}
	return load{
		name:         "lines",
		records:      n,
		reset:        "truncate headers, fact",
		pipeline:     func(name string) string { return fmt.Sprintf(linesPipeline, name) },
		alsoSame:     "headers",
		baselineName: "COPY",
		baseline: func() error {
			_, headersErr := conn.CopyFrom(ctx, bytes.NewReader(headers.Bytes()), "copy headers from stdin")
			_, linesErr := conn.CopyFrom(ctx, bytes.NewReader(lines.Bytes()), "copy fact from stdin")
			return errors.Join(headersErr, linesErr)
		},
	}.measure(ctx, r)
}

const prefixPipeline = `
name: %s
streams: [{name: hit, topic: hits}]
lookups:
  - name: network
    table: networks
    with: {ip: hit.ip}
    where: net >>= @ip::inet
    first: masklen(net) desc
    on_miss: keep
output: {table: fact, columns: {id: hit.id, site: network.site}}
`

// longestPrefix has addresses that all differ, so that no cache helps. Its baseline is PostgreSQL's own lateral join
// of the same input, from a table.
func longestPrefix(ctx context.Context, r *rig.Rig) error {
	const stride, addresses = 999_983, 1 << 24 // those of 10.0.0.0/8
	n := *records
	hit := func(dst []byte, i int64) []byte {
		a := i * stride % addresses
		return fmt.Appendf(dst, `{"id":%d,"ip":"10.%d.%d.%d"}`, i, a>>16, a>>8&0xFF, a&0xFF)
	}
	const join = `select id, site from source left join lateral (
		select site from networks where net >>= ip::inet order by masklen(net) desc limit 1) n on true`
	err := errors.Join(r.Topic(ctx, "hits", n, hit), r.Exec(ctx, fmt.Sprintf(`
		create table networks as
			select network(set_masklen('10.0.0.0'::inet + g * 256, bits)) net, min(bits || '/' || g) site
			from generate_series(0, 60000, 3) g, unnest(array[16, 20, 24]) bits group by 1;
		create index on networks using gist (net inet_ops);
		create unlogged table source as
			select id, host('10.0.0.0'::inet + id * %d %% %d) ip from generate_series(0::bigint, %d - 1) id;
		analyze;
		create table fact (id bigint, site text);
		create unlogged table expected as `+join, stride, addresses, n)))
	if err != nil {
		return err
	}
	return load{
		name:         "prefix",
		records:      n,
		reset:        "truncate fact",
		pipeline:     func(name string) string { return fmt.Sprintf(prefixPipeline, name) },
		baselineName: "a lateral join",
		baseline:     func() error { return r.Exec(ctx, "insert into fact "+join) },
	}.measure(ctx, r)
}

// dedupe has events with keys of 32 characters, all within the window. Every tenth repeats an earlier key of its
// partition, from anywhere in the stream so far. Its baseline is the same pipeline without `dedupe`.
func dedupe(ctx context.Context, r *rig.Rig) error {
	n := 3 * *records
	// The SQL below says the same.
	keyOf := func(i int64) int64 {
		const every = 10 * rig.Partitions
		if i < every || i%every >= rig.Partitions {
			return i
		}
		return i*7919%1_000_003*(i/every)/1_000_003*every + rig.Partitions + i%rig.Partitions
	}
	start := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	event := func(dst []byte, i int64) []byte {
		key := md5.Sum(strconv.AppendInt(nil, keyOf(i), 10))
		at := start.Add(time.Duration(i) * time.Millisecond).Format(time.RFC3339Nano)
		return fmt.Appendf(dst, `{"id":%d,"key":"%x","at":%q}`, i, key, at)
	}
	err := errors.Join(r.Topic(ctx, "events", n, event), r.Exec(ctx, fmt.Sprintf(`
		create table fact (id bigint, key text, at timestamptz);
		create unlogged table source as
			select id, timestamptz '2026-01-01Z' + id * interval '1 ms' as at, md5((case
				when id < %[2]d or id %% %[2]d >= %[3]d then id
				else id * 7919 %% 1000003 * (id / %[2]d) / 1000003 * %[2]d + %[3]d + id %% %[3]d end)::text) as key
			from generate_series(0::bigint, %[1]d - 1) id;
		create unlogged table expected as select min(id) id, key, min(at) as at from source group by key`,
		n, 10*rig.Partitions, rig.Partitions)))
	if err != nil {
		return err
	}
	pipeline := func(name, more string) string {
		return fmt.Sprintf(`
name: %s
memory: %s
streams: [{name: e, topic: events%s}]
output: {table: fact, copy: e}`, name, *memory, more)
	}
	var runs int
	return load{
		name:    "dedupe",
		records: n,
		reset:   "truncate fact",
		pipeline: func(name string) string {
			return pipeline(name, ", event_time: at, dedupe: {key: e.key, within: 1d}")
		},
		baselineName: "without dedupe",
		baseline: func() error {
			runs++
			_, err := r.RunToEnd(r.Binary, pipeline(fmt.Sprint("plain-", runs), ""), "", 0)
			return err
		},
	}.measure(ctx, r)
}
