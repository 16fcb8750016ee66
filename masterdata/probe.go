package masterdata

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// keyProber is the hybridjoin.Master of a table.
type keyProber struct{ t *table }

func (p keyProber) ProbeKeys(ctx context.Context, keys []string, into *hybridjoin.Buffer) error {
	return p.t.probe(ctx, p.t.keysQuery, keys, into)
}

// rangeProber is the hybridjoin.RangeMaster of a table that has ranges.
type rangeProber struct{ keyProber }

func (p rangeProber) ProbeRange(ctx context.Context, from string, into *hybridjoin.Buffer) error {
	return p.t.probe(ctx, p.t.rangeQuery, []string{from}, into)
}

func (p rangeProber) BytewiseOrder() bool {
	return !slices.ContainsFunc(p.t.key, func(part keyPart) bool { return part.typ.Class != pg.Int })
}

func (t *table) probe(ctx context.Context, q *query, keys []string, into *hybridjoin.Buffer) error {
	var keyBytes, tuple []byte
	room := true
	err := t.run(ctx, q, keys, into.Limit(), func(fields [][]byte) {
		if !room {
			return // to abandon the query would cost the connection, so the other rows are read and dropped
		}
		var key string
		if q.ordinals {
			key = keys[pg.DecodeInt(fields[0])-1]
		} else {
			keyBytes = t.appendRowKey(keyBytes[:0], fields)
			key = value.Borrow(keyBytes)
		}
		tuple = tuple[:0]
		for i, field := range fields[len(fields)-len(t.selected):] {
			tuple = value.Pack(tuple, t.selected[i].Decode(field))
		}
		room = into.Add(key, tuple)
	})
	return t.probeEnded(err)
}

// probeEnded tells a changed table and a bad key from an outage, and notes the end of an outage.
func (t *table) probeEnded(err error) error {
	// The query names a column that is gone, or compares one whose type has changed.
	if stale := pg.ServerError(err, "42703", "42804", "42883"); stale != nil && stale.Position > 0 {
		return fmt.Errorf("%s: %w", t.relation.Name, pg.ErrChanged)
	}
	// A cast of the key has failed: a data exception, a domain's constraint, a limit,
	// or the syntax error that some types raise.
	refusal := pg.ServerError(err, "22", "23", "54000", "54001", "42601", "42622")
	if refusal == nil {
		refusal = t.unknownName(err)
	}
	if err == nil || refusal != nil {
		t.outage.Over()
	}
	if refusal != nil {
		return fmt.Errorf("%w: %s", hybridjoin.ErrBadKey, refusal.Message)
	}
	return err
}

// unknownName returns the error of a key that must name an object, as a regclass must, and does not. Had the query
// named it, the error would have a position, and had a function, a context.
func (t *table) unknownName(err error) *pgconn.PgError {
	server := pg.ServerError(err, "3F000", "42602", "42704", "42725", "42883", "42P01", "42P02")
	if server == nil || server.Position > 0 || server.Where != "" {
		return nil
	}
	readByServer := slices.ContainsFunc(t.key, func(p keyPart) bool { return !p.typ.HasBinary() })
	if !readByServer {
		return nil
	}
	return server
}

// run sends a query as an unnamed statement in one round trip, and hands over each row's fields.
func (t *table) run(ctx context.Context, q *query, keys []string, limit int, each func(fields [][]byte)) error {
	start := time.Now()
	conn, err := t.db.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release()
	t.poolWait.Add(int64(time.Since(start)))
	return t.runOn(ctx, conn.Conn().PgConn(), q, keys, limit, each)
}

func (t *table) runOn(
	ctx context.Context, conn *pgconn.PgConn, q *query, keys []string, limit int, each func(fields [][]byte),
) error {
	params, err := t.keyArrays(keys)
	if err != nil {
		return err
	}
	params = append(params, binary.BigEndian.AppendUint64(nil, uint64(limit)))
	var batch pgconn.Batch
	if q.settings != "" {
		batch.ExecParams(q.settings, nil, nil, nil, nil)
	}
	batch.ExecParams(q.sql, params, nil, []int16{pgtype.BinaryFormatCode}, q.formats)
	return t.patience.Do(ctx, func(ctx context.Context) error {
		results := conn.ExecBatch(ctx, &batch)
		if q.settings != "" && results.NextResult() {
			_, _ = results.ResultReader().Close() // results.Close reports its error
		}
		var err error
		if results.NextResult() {
			err = t.read(q, results.ResultReader(), each)
		}
		return cmp.Or(results.Close(), err)
	})
}

// read hands over each row's fields, unless their types are no longer those that the query expects.
func (t *table) read(q *query, rows *pgconn.ResultReader, each func(fields [][]byte)) (err error) {
	described := rows.FieldDescriptions()
	hasType := func(f pgconn.FieldDescription, oid uint32) bool { return f.DataTypeOID == oid }
	canCompare := q.results != nil && described != nil
	if canCompare && !slices.EqualFunc(described, q.results, hasType) {
		err = fmt.Errorf("%s: %w", t.relation.Name, pg.ErrChanged)
	}
	for err == nil && rows.NextRow() {
		each(rows.Values())
	}
	_, closeErr := rows.Close()
	return cmp.Or(closeErr, err)
}

func (t *table) Retry(ctx context.Context, err error, failures int) error {
	if errors.Is(err, pg.ErrChanged) {
		return err
	}
	if t.db.closed.Load() {
		return errClosed
	}
	t.outage.Failed(err)
	return backoff.Wait(ctx, failures-1)
}

func (t *table) Outage() error { return t.outage.Err() }
