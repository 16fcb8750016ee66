package plan

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// An Upsert says what an output with `upsert_key` does beyond replacing rows.
type Upsert struct {
	DeleteWhen     *Expr // nil if the file has none
	DeleteFiltered bool

	previous    []previousField // nil unless records are change events with a `before`
	doubtfulKey *int            // in the row; nil unless records are change events
}

// A previousField is a field that the key is computed from, and its value before a change. Both are places in the row.
type previousField struct {
	now, before *int
}

// Previous returns the row with the fields of the key as they were before the record's change, or nil if they were the
// same. It reuses dst.
func (u *Upsert) Previous(dst, row []value.Value) []value.Value {
	changed := func(f previousField) bool { return row[*f.now] != row[*f.before] }
	if !slices.ContainsFunc(u.previous, changed) {
		return nil
	}
	dst = append(dst[:0], row...)
	for _, f := range u.previous {
		dst[*f.now] = row[*f.before]
	}
	return dst
}

// KeyIsInDoubt reports whether the key of a delete may hold one of Debezium's fillers.
func (u *Upsert) KeyIsInDoubt(row []value.Value) bool {
	return u.doubtfulKey != nil && row[*u.doubtfulKey].IsTrue()
}

// bindUpsert comes once the columns are bound.
func (b *binder) bindUpsert(scope *scopeBuilder) {
	file := b.file.Output
	out := b.plan.Output
	out.Upsert = &Upsert{DeleteWhen: b.bindExpr(file.DeleteWhen, scope), DeleteFiltered: file.DeleteFiltered}
	base := b.plan.Streams[0]
	if base.Debezium {
		out.Upsert.doubtfulKey = scope.add(base, base.Layout.AddDoubtfulKey())
	}
	if base.Debezium && !base.Flat {
		for _, field := range out.keyFields() {
			now := scope.add(base, field)
			before := scope.add(base, base.Layout.AddPrevious(field))
			out.Upsert.previous = append(out.Upsert.previous, previousField{now: now, before: before})
		}
	}
	for i := range out.Columns {
		column := &out.Columns[i]
		stream, path := scope.justField(column.source)
		if file.KeepAbsent && stream != nil && !column.IsKey {
			column.absent = scope.add(stream, stream.Layout.AddAbsent(path))
		}
	}
	passesMisses := func(l config.Lookup) bool { return l.OnMiss != config.DeadLetter }
	if file.KeepAbsent && slices.ContainsFunc(b.file.Lookups, passesMisses) {
		b.Warn(file.UpsertKey[0].Pos, `"absent: keep" does not apply to lookups: a record that lacks the field of a `+
			`lookup's key is a miss, which "on_miss" may let clear stored values, or drop`)
	}
	if len(b.plan.Streams) > 1 && file.Version.Value == "" {
		b.Warn(file.UpsertKey[0].Pos, `after a stream join, "upsert_key" should have "version": `+
			"results of different transactions come in no order, so an older one can replace a newer")
	}
}

func (b *binder) prepareUpsert(ctx context.Context) {
	file := b.file.Output
	out := b.plan.Output
	base := b.file.Streams[0]
	streamDeletes := base.Debezium || base.DeleteTombstones
	options := warehouse.UpsertOptions{
		Version: slices.IndexFunc(out.Columns, func(c Column) bool { return c.IsVersion }),
		Deletes: streamDeletes || file.DeleteFiltered || out.Upsert.DeleteWhen != nil,
		Absent:  file.KeepAbsent,
	}
	for i, column := range out.Columns {
		if column.IsKey {
			options.Key = append(options.Key, i)
		}
	}
	b.OK(file.UpsertKey[0].Pos, out.Table.Upsert(ctx, b.sys.Store.Pool(), options))
	for i := range out.Columns {
		out.Columns[i].NotNull = out.Table.RefusesNull(i)
	}
}

// keyFields returns the fields of the base stream that the upsert key is computed from.
func (o *Output) keyFields() (fields []int) {
	for _, read := range o.keyReads() {
		if read.source == 0 && !slices.Contains(fields, read.field) {
			fields = append(fields, read.field)
		}
	}
	return fields
}

func (o *Output) keyReads() (reads []slot) {
	for _, column := range o.Columns {
		if column.IsKey {
			reads = append(reads, column.reads...)
		}
	}
	return reads
}
