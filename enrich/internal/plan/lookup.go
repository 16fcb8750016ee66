package plan

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/postgres/master"
)

// A Lookup is a lookup of the file, bound to its master table.
type Lookup struct {
	config.Lookup
	Path
	ID        string       // see LookupIDs
	Master    master.Table // nil if it was not found
	Scope     *Scope
	KeyExprs  []*Expr    // of `key`, and then of `with`
	Validity  *Validity  // of `as_of`; nil takes every row of the key
	Insertion *Insertion // nil unless `on_miss` is insert
	WaitName  string     // what the lookup is called in enrichd.waiting

	// As they were measured while binding. The tuner starts from these.
	Survey    master.Survey
	RoundTrip time.Duration

	refused bool // its SQL does not work, so no probe is tried, which would only report the same error again
}

// A Validity says which versions of a master row hold at a record's time.
type Validity struct {
	Time     *Expr
	From, To int  // columns in a master row's tuple
	InKey    bool // the time is the key's last value, since `first` must choose among the valid rows alone
}

// NoRanges says why a table cannot be probed by ranges.
const NoRanges = "a range needs a B-tree index in the key's order, " +
	"on a table whose key is of numbers, times, UUIDs or plainly compared text, " +
	"and a lookup without `with` or `first`"

// Bound reports whether the table, all of the key and the condition were found. It is true in a plan that can be run.
func (l *Lookup) Bound() bool {
	return l.Master != nil && len(l.KeyExprs) == len(l.Key)+len(l.With) && !l.refused
}

// FollowMode returns how a lookup follows the changes of its table, if it does.
func FollowMode(l config.Lookup) (mode master.FollowMode, follows bool) {
	mode = master.FollowMode(l.Follow.Value)
	return mode, mode == master.Triggers || mode == master.Replication
}

func (b *binder) bindLookup(ctx context.Context, c *chain, lookup config.Lookup) {
	l := &Lookup{Lookup: lookup, Path: c.Path, ID: LookupIDs(b.file)[len(b.plan.Lookups)]}
	scope := newScopeBuilder(c.sources)
	if b.Failure == nil {
		var err error
		l.Master, err = b.sys.Master.Describe(ctx, l.Table.Value)
		b.OK(l.Table.Pos, err)
	}
	table := l.Master
	found := table != nil
	for _, part := range l.Key {
		e := b.bindFor(l.keyType(part.Name.Value), part.Expr, scope)
		if found && b.OK(part.Name.Pos, table.Key(part.Name.Value, e.Zone)) {
			l.KeyExprs = append(l.KeyExprs, e)
		}
	}
	l.refused = found && !b.bindSQL(ctx, l)
	for _, part := range l.With {
		b.bindValue(l, part, scope)
	}
	if l.AsOf != nil {
		l.Validity = b.bindValidity(l, scope)
	}
	l.Scope = scope.build()
	b.bindInsertion(l, c.sources)
	b.plan.Lookups = append(b.plan.Lookups, l)
	b.extend(c, l, source{name: l.Name.Value, lookedUp: true, lookup: l})
}

func (b *binder) bindValidity(l *Lookup, scope *scopeBuilder) *Validity {
	v := &Validity{Time: b.bindExpr(l.AsOf.Time, scope)}
	if l.Master == nil {
		return v
	}
	var err error
	v.From, err = l.Master.SelectTime(l.AsOf.From.Value)
	b.OK(l.AsOf.From.Pos, err)
	v.To, err = l.Master.SelectTime(l.AsOf.To.Value)
	b.OK(l.AsOf.To.Pos, err)
	v.InKey = l.First.Value != ""
	if v.InKey && !l.refused {
		l.refused = l.Master.ValidAt(l.AsOf.From.Value, l.AsOf.To.Value, v.Time.Zone) != nil // reported above
	}
	return v
}

func (b *binder) prepareLookup(ctx context.Context, l *Lookup) {
	warning, err := l.Master.Prepare(ctx)
	if !b.OK(slices.Concat(l.Key, l.With)[0].Name.Pos, err) {
		return
	}
	l.Survey, err = l.Master.Survey(ctx)
	if err == nil {
		l.RoundTrip, err = l.Master.RoundTrip(ctx)
	}
	if !b.OK(l.Table.Pos, err) {
		return
	}
	l.WaitName = waitName(l)
	if warning != "" {
		b.Warn(l.Table.Pos, "%s", warning)
	}
	pinnedToRanges := l.Tuning.Probe != nil && *l.Tuning.Probe == string(hybridjoin.Range)
	if pinnedToRanges && !l.Survey.Ranges {
		b.Warn(l.Tuning.Pos, "lookup %s probes by keys: %s", l.Name.Value, NoRanges)
	}
}

// waitName hashes all that a waiting record's stored key and due time depend on, since they hold only while that
// stays the same. The name is stored, so for an unchanged file it must be the same in every release.
// The hash is fast, and so would let a secret be guessed, but for the slow digest in an expression's fingerprint.
func waitName(l *Lookup) string {
	var key []string
	for _, part := range slices.Concat(l.Key, l.With) {
		key = append(key, part.Name.Value, expr.Fingerprint(part.Expr.Value))
	}
	if l.Validity != nil && l.Validity.InKey {
		key = append(key, expr.Fingerprint(l.AsOf.Time.Value))
	}
	hash := xxhash.Sum64String(fmt.Sprintf("%s %q %v", l.Master.KeyForm(), key, l.Wait))
	return fmt.Sprintf("%s %016x", l.ID, hash)
}
