package main

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/masterdata"
)

// hotEntryBytes is what H_R counts for a product.
const hotEntryBytes = 314

func plainHybridJoin(ctx context.Context, t *trial) (float64, error) {
	return t.join(ctx, hybridjoin.Settings{Probe: hybridjoin.Range, ProbeRows: 1000}, nil)
}

func pinnedJoin(ctx context.Context, t *trial) (float64, error) {
	first, err := t.products(ctx, "id <= $1", *cached)
	if err != nil {
		return 0, err
	}
	pinned := make(map[int64]*product, len(first))
	for _, p := range first {
		pinned[p.ID] = p
	}
	return t.join(ctx, hybridjoin.Settings{Probe: hybridjoin.Range, ProbeRows: 1000}, pinned)
}

func learnedJoin(ctx context.Context, t *trial) (float64, error) {
	settings := hybridjoin.Settings{HotBytes: *cached * hotEntryBytes, Probe: hybridjoin.Keys, ProbeRows: 10_000}
	return t.join(ctx, settings, nil)
}

// prepare uses the interface that a pipeline uses, which allocates nothing for a key or a row.
func (t *trial) prepare(ctx context.Context, db master.DB) (master.Table, error) {
	table, err := db.Describe(ctx, t.shape.Table())
	if err != nil {
		return nil, err
	}
	err = table.Key("id", time.UTC)
	for _, column := range []string{"s_key", "price", "vendor"} {
		_, selectErr := table.Select(column)
		err = errors.Join(err, selectErr)
	}
	_, prepareErr := table.Prepare(ctx)
	return table, errors.Join(err, prepareErr)
}

// join keeps H_S full and a probe in flight. Pinned rows stand in for H_R.
func (t *trial) join(ctx context.Context, settings hybridjoin.Settings, pinned map[int64]*product) (float64, error) {
	db, err := masterdata.Open(t.url, masterdata.Options{MaxConnections: 1, Log: slog.Default()})
	if err != nil {
		return 0, err
	}
	defer db.Close()
	table, err := t.prepare(ctx, master.Of(db))
	if err != nil {
		return 0, err
	}
	values := make([]value.Value, 3)
	settings.WaitingBytes = 1 << 40
	settings.Probes = 2 // H_S is bounded in tuples here; the second probe waits for the connection
	join := hybridjoin.New(table.Master(), func(id int64, rows hybridjoin.Rows) {
		clear(values)
		if !rows.Empty() {
			row, _ := rows.Next()
			value.Unpack(row, values)
		}
		surrogate, _ := values[0].Int64()
		t.result(id, surrogate)
	}, settings, hybridjoin.Options{MaxAge: time.Hour})
	defer join.Close()

	const batch = 2000
	keyValues := make([]value.Value, 1)
	return t.measure(2**hsTuples, func() error {
		if join.Stats().WaitingTuples >= *hsTuples {
			_, err := join.Wait(ctx, true)
			return err
		}
		keys := make([]byte, 0, 8*batch)
		join.Add(func(yield func(string, int64) bool) {
			for range batch {
				id := t.keys.Next()
				if p := pinned[id]; p != nil {
					t.result(id, p.Surrogate)
					continue
				}
				keyValues[0] = value.OfInt(id)
				keys, _, _ = table.AppendKey(keys, keyValues)
				if !yield(value.Borrow(keys[len(keys)-8:]), id) {
					return
				}
			}
		})
		join.Dispatch(false)
		return join.Collect()
	})
}
