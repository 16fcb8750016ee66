package masterdata

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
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
	if size := p.t.pace.size.Load(); size > 0 {
		return p.t.probeKeysInPieces(ctx, keys, int(size), into)
	}
	return p.t.probe(ctx, request{query: p.t.keysQuery, keys: keys, limit: into.Limit()}, into.Add)
}

// rangeProber is the hybridjoin.RangeMaster of a table that has ranges.
type rangeProber struct{ keyProber }

func (p rangeProber) ProbeRange(ctx context.Context, from string, into *hybridjoin.Buffer) error {
	if size := p.t.pace.size.Load(); size > 0 {
		return p.t.probeRangeInPieces(ctx, from, int(size), into)
	}
	return p.t.probe(ctx, request{query: p.t.rangeQuery, keys: []string{from}, limit: into.Limit()}, into.Add)
}

func (p rangeProber) BytewiseOrder() bool {
	return !slices.ContainsFunc(p.t.key, func(part keyPart) bool { return part.typ.Class != pg.Int })
}

// probe runs one statement, and gives each row to add until that returns false. The row is only lent.
func (t *table) probe(ctx context.Context, r request, add func(key string, tuple []byte) bool) error {
	var keyBytes, tuple []byte
	room := true
	start := time.Now()
	r.unhurried = r.unhurried || t.pace.unhurried(start)
	err := t.run(ctx, r, func(fields [][]byte) {
		if !room {
			return // to abandon the query would cost the connection, so the other rows are read and dropped
		}
		var key string
		if r.ordinals {
			ordinal := pg.DecodeInt(fields[0])
			if ordinal < 0 {
				r.keyEnded()
				return
			}
			key = r.keys[ordinal-1]
		} else {
			keyBytes = t.appendRowKey(keyBytes[:0], fields)
			key = value.Borrow(keyBytes)
		}
		tuple = tuple[:0]
		for i, field := range fields[len(fields)-len(t.selected):] {
			tuple = value.Pack(tuple, t.selected[i].Decode(field))
		}
		room = add(key, tuple)
	})
	if isTimeout(err) && !r.unhurried && ctx.Err() == nil {
		return t.slowDown(r, time.Since(start), err)
	}
	oneKey := r.query != t.rangeQuery && len(r.keys) == 1 && !t.takesValues()
	if oneKey && isUntranslatableKey(err) {
		err = nil
	}
	return t.probeEnded(err)
}

// isUntranslatableKey reports whether the database's encoding lacks a character of a key, so that no row can have
// that key. The error's context names the parameter.
func isUntranslatableKey(err error) bool {
	server := pg.ServerError(err, "22P05")
	return server != nil && strings.Contains(server.Where, "$")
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
	if refusal == nil && t.match != nil {
		refusal = raisedByCondition(err)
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
	if !t.serverReadsKey() && !t.takesValues() {
		return nil
	}
	return server
}

// A request is one run of a query.
type request struct {
	*query
	keys      []string
	limit     int
	unhurried bool   // the server's time limits do not apply
	keyEnded  func() // called for each end mark, if the query has them
}

// run sends a query as an unnamed statement in one round trip, and hands over each row's fields.
func (t *table) run(ctx context.Context, r request, each func(fields [][]byte)) error {
	start := time.Now()
	conn, err := t.db.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release()
	t.poolWait.Add(int64(time.Since(start)))
	return t.runOn(ctx, conn.Conn().PgConn(), r, each)
}

func (t *table) runOn(ctx context.Context, conn *pgconn.PgConn, r request, each func(fields [][]byte)) error {
	params, err := t.arraysFor(r)
	if err != nil {
		return err
	}
	params = append(params, binary.BigEndian.AppendUint64(nil, uint64(r.limit)))
	settings := r.settings
	if r.unhurried {
		settings += ", " + pg.NoTimeLimits
	}
	var batch pgconn.Batch
	pg.Queue(&batch, pg.StartTransaction)
	pg.Queue(&batch, settings)
	batch.ExecParams(r.sqlFor(conn), params, nil, []int16{pgtype.BinaryFormatCode}, r.formats)
	pg.Queue(&batch, "end")
	return t.patience.Do(ctx, func(ctx context.Context) error {
		defer pg.RollBackIfOpen(ctx, conn)
		results := conn.ExecBatch(ctx, &batch)
		skipResult(results)
		readOnly := skipResult(results)
		err := t.db.pool.CheckRole(conn, readOnly)
		if err == nil && results.NextResult() {
			err = t.read(r.query, results.ResultReader(), each)
		}
		return cmp.Or(results.Close(), err)
	})
}

func (t *table) arraysFor(r request) ([][]byte, error) {
	if t.match != nil {
		return t.matchArrays(r.forms, r.keys)
	}
	return t.keyArrays(r.keys)
}

// skipResult reads the next result, and reports whether its first value is true. results.Close reports its error.
func skipResult(results *pgconn.MultiResultReader) (isTrue bool) {
	if !results.NextResult() {
		return false
	}
	rows := results.ResultReader()
	isTrue = rows.NextRow() && string(rows.Values()[0]) == "t"
	_, _ = rows.Close()
	return isTrue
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
	if errors.Is(err, errTooSlow) || errors.Is(err, pg.ErrDemoted) { // the next try differs, so it need not wait
		return nil
	}
	t.outage.Failed(err)
	return backoff.Wait(ctx, failures-1)
}

func (t *table) Outage() error { return t.outage.Err() }
