package hybridjoin

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"strings"
	"time"
)

// A probe is one step of disk-probing. From launch until it is sent back, its goroutine owns it.
type probe struct {
	kind    ProbeKind
	serial  int64  // counts launches
	stamp   moment // taken before the query
	targets []target
	limit   int // rows of a range
	reserve int // bytes that the rows are expected to take

	keys     []string // what the probe has read, with their rows
	rows     []Rows
	through  string // a range has read all keys before this one
	toEnd    bool   // a range has read to the end of the table, and through is not set
	loaded   int    // rows
	bytes    int    // of the buffer
	overflow bool   // the rows did not fit, and nothing is resolved
	took     time.Duration
	err      error
}

// A target is a key that the probe resolves, and its place in H_S.
type target struct {
	key    string
	prefix uint64 // its first bytes, which spare most comparisons a visit to the key
	entry  index
}

func sortTargets(targets []target) {
	for i := range targets {
		var prefix [8]byte
		copy(prefix[:], targets[i].key)
		targets[i].prefix = binary.BigEndian.Uint64(prefix[:])
	}
	slices.SortFunc(targets, func(a, b target) int {
		if a.prefix != b.prefix {
			return cmp.Compare(a.prefix, b.prefix)
		}
		return strings.Compare(a.key, b.key)
	})
}

// A prober runs probes. It never changes, so their goroutines share it.
type prober struct {
	master Master
	ranges RangeMaster // nil if master has no ranges
	Options
}

// run does a probe's queries. A range may turn into a probe for keys on the way; see loadRange.
func (r *prober) run(ctx context.Context, p *probe) {
	if p.kind == Range {
		p.err = r.loadRange(ctx, p)
		if p.err != nil || p.kind == Range {
			return
		}
	}
	sortTargets(p.targets)
	p.keys = make([]string, len(p.targets))
	p.rows = make([]Rows, len(p.targets))
	for i, t := range p.targets {
		p.keys[i] = t.key
	}
	p.err = r.loadKeys(ctx, p, p.keys, p.rows)
}

// loadRange reads from the probe's one key on. Where a range cannot resolve that key, the probe becomes one for keys.
func (r *prober) loadRange(ctx context.Context, p *probe) error {
	from := p.targets[0].key
	// One row more than wanted shows whether the last key is whole.
	empty := Buffer{ranged: true, maxRows: p.limit + 1, maxBytes: r.BufferBytes}
	b, err := r.attempt(ctx, p, empty, func(b *Buffer) error { return r.ranges.ProbeRange(ctx, from, b) })
	firstKeyIsCut := err == nil && b.full && b.keys[len(b.keys)-1] == from
	if firstKeyIsCut || errors.Is(err, ErrBadKey) {
		p.kind = Keys
		return nil
	}
	if err != nil {
		return err
	}
	p.keys = b.keys
	p.rows = make([]Rows, len(b.keys))
	p.toEnd = !b.full
	b.group(p.rows, r.MaxRows)
	if b.full { // the last key may have more rows, so it is left out
		last := len(p.keys) - 1
		p.through = p.keys[last]
		p.keys = p.keys[:last]
	}
	return nil
}

// uncountedBytes is the most that is kept of one key's rows before it is known that they are not too many.
// More than that are counted first and then read again, so that a refusal costs little memory.
const uncountedBytes = 2 << 20

// loadKeys sets the rows of each key. If the master refuses the query, it finds the bad keys by halving.
func (r *prober) loadKeys(ctx context.Context, p *probe, keys []string, rows []Rows) error {
	empty := Buffer{keys: keys, maxRows: r.BufferBytes, maxBytes: r.BufferBytes}
	if len(keys) == 1 { // it cannot be split, so only MaxRows bounds it
		empty.maxRows = r.MaxRows + 1
		empty.maxBytes = max(r.BufferBytes, uncountedBytes)
		empty.counting = true
	}
	query := func(b *Buffer) error { return r.master.ProbeKeys(ctx, keys, b) }
	b, err := r.attempt(ctx, p, empty, query)
	if err == nil && b.skipped > 0 && !b.full { // the rows were only counted, and are not too many
		p.reserve = len(b.data) + b.skipped
		empty.maxBytes = math.MaxInt
		b, err = r.attempt(ctx, p, empty, query)
		p.reserve = 0
	}
	half := len(keys) / 2
	switch {
	case errors.Is(err, ErrBadKey) && half == 0:
		rows[0] = refused(err)
	case errors.Is(err, ErrBadKey):
		p.reserve = 0
		if err := r.loadKeys(ctx, p, keys[:half], rows[:half]); err != nil {
			return err
		}
		return r.loadKeys(ctx, p, keys[half:], rows[half:])
	case err != nil:
		return err
	case b.full && half > 0:
		p.overflow = true
	default:
		b.group(rows, r.MaxRows)
	}
	return nil
}

// attempt runs a query into a fresh buffer until it succeeds, names a bad key, or Retry gives up.
func (r *prober) attempt(ctx context.Context, p *probe, empty Buffer, query func(*Buffer) error) (*Buffer, error) {
	for failures := 1; ; failures++ {
		b := empty
		b.data = make([]byte, 0, p.reserve)
		b.runs = make([]run, 0, len(b.keys))
		start := time.Now()
		err := query(&b)
		if err == nil {
			p.took += time.Since(start)
			p.loaded += b.rows
			p.bytes += b.size()
			return &b, b.err
		}
		if errors.Is(err, ErrBadKey) || r.Retry == nil || ctx.Err() != nil {
			return nil, err
		}
		if err := r.Retry(ctx, err, failures); err != nil {
			return nil, err
		}
	}
}
