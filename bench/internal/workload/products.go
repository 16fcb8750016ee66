// Package workload makes the data that the benchmarks share.
package workload

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/util/zipf"
)

// SurrogateOffset is what a product's s_key has more than its id, so that a result can be checked without a query.
const SurrogateOffset = 1_000_000

// A Shape is how a table is stored and how its keys are drawn.
type Shape struct {
	Rows     int64
	Exponent float64 // of Zipf's law; 0 is uniform
	// Sorted is the paper's table: the most frequent key is 1, and rows lie in key order.
	// Otherwise frequent keys are anywhere, and rows lie in no order.
	Sorted bool
}

// Table returns the name of the shape's table.
func (s Shape) Table() string {
	if s.Sorted {
		return "products_sorted"
	}
	return "products"
}

// Keys returns a generator of the stream's keys.
func (s Shape) Keys(seed uint64) *zipf.Generator {
	if s.Sorted {
		return zipf.New(s.Rows, s.Exponent, seed)
	}
	return zipf.NewScattered(s.Rows, s.Exponent, seed)
}

// Create makes the table unless it is there, and returns its size on disk.
// Its rows have about 120 bytes, as in the paper.
func (s Shape) Create(ctx context.Context, conn *pgx.Conn) (bytes int64, err error) {
	order := "hashint8(g)"
	if s.Sorted {
		order = "g"
	}
	var exists bool
	if err := conn.QueryRow(ctx, "select to_regclass($1) is not null", s.Table()).Scan(&exists); err != nil {
		return 0, err
	}
	if !exists {
		for _, sql := range []string{
			fmt.Sprintf(`create table %s as
				select g id, g + %d s_key, (g %% 9973 / 100.0)::numeric(10, 2) price, 'vendor ' || g %% 977 vendor,
					lpad(g::text, 64, 'x') description
				from generate_series(1::bigint, %d) g order by %s`,
				s.Table(), SurrogateOffset, s.Rows, order),
			"alter table " + s.Table() + " add primary key (id)",
			"vacuum (freeze, analyze) " + s.Table(),
			"checkpoint",
		} {
			if _, err := conn.Exec(ctx, sql); err != nil {
				return 0, err
			}
		}
	}
	err = conn.QueryRow(ctx, "select pg_table_size($1)", s.Table()).Scan(&bytes)
	return bytes, err
}
