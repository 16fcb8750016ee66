package main

import (
	"context"

	"github.com/dgraph-io/ristretto/v2"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
)

type product struct {
	ID, Surrogate int64
	Price         pgtype.Numeric
	Vendor        string
}

func (t *trial) selectSQL(condition string) string {
	return "select id, s_key, price, vendor from " + t.shape.Table() + " where " + condition
}

func (t *trial) products(ctx context.Context, condition string, arg any) ([]*product, error) {
	rows, _ := t.conn.Query(ctx, t.selectSQL(condition), arg)
	return pgx.CollectRows(rows, pgx.RowToAddrOfStructByPos[product])
}

// query runs a statement that pgx has prepared once.
func (t *trial) query(ctx context.Context, sql string, id int64) (*product, error) {
	p := &product{}
	return p, t.conn.QueryRow(ctx, sql, id).Scan(&p.ID, &p.Surrogate, &p.Price, &p.Vendor)
}

func queryPerRecord(ctx context.Context, t *trial) (float64, error) {
	sql := t.selectSQL("id = $1")
	return t.measure(0, func() error {
		id := t.keys.Next()
		p, err := t.query(ctx, sql, id)
		t.result(id, p.Surrogate)
		return err
	})
}

func queryPerMiss(ctx context.Context, t *trial) (float64, error) {
	cache, err := ristretto.NewCache(&ristretto.Config[int64, *product]{
		NumCounters:        10 * *cached,
		MaxCost:            *cached,
		BufferItems:        64,
		IgnoreInternalCost: true,
	})
	if err != nil {
		return 0, err
	}
	defer cache.Close()
	// A query at a time would take minutes to fill the cache, so it starts with the best contents there are.
	hottest := make([]int64, *cached)
	for rank := range hottest {
		hottest[rank] = t.keys.Key(int64(rank + 1))
	}
	products, err := t.products(ctx, "id = any($1)", hottest)
	if err != nil {
		return 0, err
	}
	for _, p := range products {
		for !cache.Set(p.ID, p, 1) {
			cache.Wait()
		}
	}
	cache.Wait()
	sql := t.selectSQL("id = $1")
	return t.measure(0, func() (err error) {
		id := t.keys.Next()
		p, ok := cache.Get(id)
		if !ok {
			p, err = t.query(ctx, sql, id)
			cache.Set(id, p, 1)
		}
		t.result(id, p.Surrogate)
		return err
	})
}
