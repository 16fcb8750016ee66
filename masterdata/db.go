package masterdata

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// Each type serves both the public API and the wider one of a pipeline. The interfaces document its exported methods.
var (
	_ DB           = (*database)(nil)
	_ master.DB    = (*database)(nil)
	_ Table        = (*table)(nil)
	_ master.Table = (*table)(nil)
)

type database struct {
	pool   *pg.Pool
	log    *slog.Logger
	closed atomic.Bool
}

var errClosed = errors.New("the master database has been closed")

func (*database) sealed() {}

func (db *database) Close() {
	db.closed.Store(true)
	db.pool.Close()
}

func (db *database) Local() bool { return pg.Local(db.pool) }

func (db *database) Describe(ctx context.Context, name string) (master.Table, error) {
	t, err := db.describe(ctx, name)
	if err != nil {
		return nil, err // a nil *table would make an interface that is not nil
	}
	return t, nil
}

func (db *database) describe(ctx context.Context, name string) (*table, error) {
	if db.closed.Load() {
		return nil, errClosed
	}
	relation, err := pg.Describe(ctx, db.pool, name)
	if err != nil {
		return nil, err
	}
	return &table{db: db, relation: relation, outage: backoff.NewOutage(db.log, "the master table "+name)}, nil
}

func (db *database) Table(ctx context.Context, spec Spec) (Table, error) {
	if err := spec.validate(); err != nil {
		return nil, err
	}
	t, err := db.describe(ctx, spec.Name)
	if err != nil {
		return nil, err
	}
	for _, name := range spec.Key {
		if err := t.Key(name, time.UTC); err != nil {
			return nil, err
		}
	}
	for _, name := range spec.Columns {
		field, err := t.Select(name)
		if err != nil {
			return nil, err
		}
		t.columns = append(t.columns, specColumn{name: name, field: field})
	}
	if spec.Where != "" {
		if err := t.Where(ctx, spec.Where); err != nil {
			return nil, err
		}
	}
	warning, err := t.Prepare(ctx)
	if err != nil {
		return nil, err
	}
	if warning != "" {
		db.log.Warn(warning)
	}
	return t, nil
}

func (s Spec) validate() error {
	switch {
	case s.Name == "":
		return errors.New("the Spec has no Name; give the name of a table")
	case len(s.Key) == 0:
		return fmt.Errorf("the Spec of %s has no Key; name at least one column", s.Name)
	case slices.Contains(s.Key, "") || slices.Contains(s.Columns, ""):
		return fmt.Errorf("the Spec of %s has a column whose name is empty", s.Name)
	}
	return nil
}
