package masterdata

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A pace fits a table's probes to the server's statement_timeout and transaction_timeout.
// It is safe for concurrent use.
//
// A probe that runs out of time fails, since its buffer may hold some rows already, and its next try is sent in
// smaller pieces. They grow again while they take a small part of the time. If even a piece of one runs out, size is
// not the cause: the table is locked, or is a view that is computed as a whole. Then the limits are lifted for a while.
type pace struct {
	size        atomic.Int64 // the most keys, or rows of a range, in one statement; 0 for any number
	allowed     atomic.Int64 // the time.Duration after which the server last cut a statement short
	liftedUntil atomic.Pointer[time.Time]
}

const (
	shrinkFactor  = 4
	largestPiece  = 1 << 20 // beyond it, probes are whole again
	smallestRange = 2       // only the second row shows that the first key is whole
	liftedFor     = time.Minute
)

var errTooSlow = errors.New("the probe has run out of time, and the next will be smaller")

// isTimeout recognises query_canceled and transaction_timeout.
func isTimeout(err error) bool { return pg.ServerError(err, "57014", "25P04") != nil }

func (p *pace) unhurried(now time.Time) bool {
	until := p.liftedUntil.Load()
	return until != nil && now.Before(*until)
}

// slowDown notes that the server has cut a request short, and returns the probe's error.
func (t *table) slowDown(r request, took time.Duration, cause error) error {
	size := len(r.keys)
	smallest := 1
	if r.query == t.rangeQuery {
		size = r.limit
		smallest = smallestRange
	}
	if size <= smallest {
		t.pace.liftedUntil.Store(new(time.Now().Add(liftedFor)))
		t.pace.size.Store(0)
		t.db.log.Warn("even the smallest probe runs out of time, so probes go without the server's time limits",
			"table", t.relation.Name, "for", liftedFor, "error", cause)
	} else {
		smaller := max(1, size/shrinkFactor)
		t.pace.allowed.Store(int64(took))
		t.pace.size.Store(int64(smaller))
		t.db.log.Warn("a probe has run out of time, and is tried in smaller pieces",
			"table", t.relation.Name, "size", smaller, "error", cause)
	}
	return fmt.Errorf("%w: %w", errTooSlow, cause)
}

// speedUp is told of a probe that has succeeded in pieces of a size, and how long the slowest took.
func (p *pace) speedUp(size int, slowest time.Duration) {
	if slowest*shrinkFactor > time.Duration(p.allowed.Load()) {
		return
	}
	larger := int64(2 * size)
	if larger > largestPiece {
		larger = 0
	}
	p.size.CompareAndSwap(int64(size), larger)
}

func (t *table) probeKeysInPieces(ctx context.Context, keys []string, size int, into *hybridjoin.Buffer) error {
	var slowest time.Duration
	room := true
	add := func(key string, tuple []byte) bool {
		room = into.Add(key, tuple)
		return room
	}
	for piece := range slices.Chunk(keys, size) {
		start := time.Now()
		err := t.probe(ctx, request{query: t.keysQuery, keys: piece, limit: into.Limit()}, add)
		if err != nil || !room {
			return err
		}
		slowest = max(slowest, time.Since(start))
	}
	t.pace.speedUp(size, slowest)
	return nil
}

// probeRangeInPieces starts each piece at the last key of the one before, whose rows may have been cut off there.
// So all rows of a key come from one statement, and one snapshot.
func (t *table) probeRangeInPieces(ctx context.Context, from string, size int, into *hybridjoin.Buffer) error {
	var slowest time.Duration
	usual := max(size, smallestRange)
	limit := usual
	for {
		piece := rangePiece{into: into, room: true}
		start := time.Now()
		// A key cannot be split, so one that has more rows than a piece gets the time that it needs.
		r := request{query: t.rangeQuery, keys: []string{from}, limit: limit, unhurried: limit > usual}
		if err := t.probe(ctx, r, piece.add); err != nil {
			return err
		}
		slowest = max(slowest, time.Since(start))
		oneKey := len(piece.held) == piece.rows
		tableEnds := piece.rows < limit
		keyFillsBuffer := oneKey && limit >= into.Limit()
		switch {
		case !piece.room || tableEnds || keyFillsBuffer:
			piece.flush()
			t.pace.speedUp(size, slowest)
			return nil
		case oneKey:
			limit *= 2
		default:
			limit = usual
		}
		from = piece.key
	}
}

// A rangePiece passes rows on, but holds those of the last key back.
type rangePiece struct {
	into *hybridjoin.Buffer
	room bool
	rows int
	key  string
	held [][]byte
}

func (p *rangePiece) add(key string, tuple []byte) bool {
	if key != p.key {
		p.flush()
		p.key = strings.Clone(key)
	}
	p.rows++
	p.held = append(p.held, slices.Clone(tuple))
	return p.room
}

func (p *rangePiece) flush() {
	for _, tuple := range p.held {
		p.room = p.room && p.into.Add(p.key, tuple)
	}
	p.held = p.held[:0]
}
