package workload

import (
	"fmt"
	"strconv"
	"time"
)

// FactTable makes the table that SalesPipeline fills.
const FactTable = `create table fact (
	id bigint, s_key bigint, vendor text, qty int, total numeric(12, 2), sold_at timestamptz)`

// AppendSale appends a sale as JSON.
func AppendSale(dst []byte, id, product int64, soldAt time.Time) []byte {
	dst = strconv.AppendInt(append(dst, `{"id":`...), id, 10)
	dst = strconv.AppendInt(append(dst, `,"product_id":`...), product, 10)
	dst = strconv.AppendInt(append(dst, `,"qty":`...), 1+id%7, 10)
	return append(soldAt.UTC().AppendFormat(append(dst, `,"sold_at":"`...), time.RFC3339Nano), `"}`...)
}

// Sales returns a function that appends the i-th sale of a stream, a millisecond after the one before.
func (s Shape) Sales() func(dst []byte, i int64) []byte {
	keys := s.Keys(1)
	start := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	return func(dst []byte, i int64) []byte {
		return AppendSale(dst, i, keys.Next(), start.Add(time.Duration(i)*time.Millisecond))
	}
}

// SalesPipeline returns the paper's example as a pipeline file.
func (s Shape) SalesPipeline(name, topic string, memory int64, master string) string {
	return fmt.Sprintf(`
name: %s
memory: %d
postgres: {master: %q, warehouse: "${DATABASE_URL}"}
streams: [{name: sale, topic: %s}]
lookups: [{name: product, table: %s, key: {id: sale.product_id}}]
output:
  table: fact
  columns:
    id: sale.id
    s_key: product.s_key
    vendor: product.vendor
    qty: sale.qty
    total: sale.qty * product.price
    sold_at: sale.sold_at
`, name, memory, master, topic, s.Table())
}
