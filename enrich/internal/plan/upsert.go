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
	EarlyDelete    bool  // neither DeleteWhen nor the key needs a lookup, so it applies to rows that are left out too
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

// HasUpsert reports whether any output of a file has `upsert_key`.
func HasUpsert(file *config.Pipeline) bool {
	return slices.ContainsFunc(file.Outputs(), func(out config.Output) bool { return out.UpsertKey != nil })
}

// bindUpsert comes once the columns are bound.
func (b *binder) bindUpsert(out *Output, scope *scopeBuilder) {
	file := out.File
	out.Upsert = &Upsert{
		DeleteWhen:     b.bindExpr(file.DeleteWhen, scope),
		EarlyDelete:    deletesBy(file, unlooked(scope.sources)),
		DeleteFiltered: file.DeleteFiltered,
	}
	b.checkKeyOfElements(out, scope)
	base := b.plan.Streams[0]
	if base.Debezium {
		out.Upsert.doubtfulKey = scope.add(base.Index, base.Layout.AddDoubtfulKey())
	}
	if base.Debezium && !base.Flat {
		for _, field := range out.keyFields() {
			now := scope.add(base.Index, field)
			before := scope.add(base.Index, base.Layout.AddPrevious(field))
			out.Upsert.previous = append(out.Upsert.previous, previousField{now: now, before: before})
		}
	}
	for i := range out.Columns {
		column := &out.Columns[i]
		place, path := scope.justField(column.source)
		if file.KeepAbsent && place >= 0 && !column.IsKey {
			column.absent = scope.add(place, scope.sources[place].layout.AddAbsent(path))
		}
	}
	passesMisses := func(l config.Lookup) bool { return l.OnMiss != config.DeadLetter }
	if file.KeepAbsent && slices.ContainsFunc(slices.Concat(b.file.Lookups, file.Lookups), passesMisses) {
		b.Warn(file.UpsertKey[0].Pos, `"absent: keep" does not apply to lookups: a record that lacks the field of a `+
			`lookup's key is a miss, which "on_miss" may let clear stored values, or drop`)
	}
	if len(b.plan.Streams) > 1 && file.Version.Value == "" {
		b.Warn(file.UpsertKey[0].Pos, `after a stream join, "upsert_key" should have "version": `+
			"results of different transactions come in no order, so an older one can replace a newer")
	}
}

// checkKeyOfElements is for a key that takes in an element of an array, or that `copy` takes from a lookup.
func (b *binder) checkKeyOfElements(out *Output, scope *scopeBuilder) {
	pos := out.File.UpsertKey[0].Pos
	for _, read := range out.keyReads() {
		from := scope.sources[read.source]
		isElement := from.stream == nil && from.lookup == nil
		switch {
		case from.lookedUp && (b.streamDeletes() || out.File.DeleteFiltered):
			b.Fault(pos, `"upsert_key" cannot use %s, which needs a lookup, because a delete is not looked up`, from.name)
		case isElement && b.streamDeletes():
			b.Fault(pos, `"upsert_key" cannot use the element %s with deletes (Debezium's, or tombstones): `+
				"a delete need not list the elements, so their rows would stay; append them with a version instead", from.name)
		case isElement:
			b.Warn(pos, "if a later record lacks an element of %s, that element's row stays: "+
				"an upsert removes only the rows that delete_when or filtered: delete name", from.name)
		default:
			continue
		}
		return
	}
}

// bindDeletes tells the only stream's decoder what the outputs need of a delete, and of a record that lacks fields.
func (b *binder) bindDeletes() {
	decoding := &b.plan.Streams[0].Decoding
	upserts := b.plan.Upserts()
	decoding.Upsert = len(upserts) > 0
	decoding.AlsoAppends = decoding.Upsert && len(upserts) < len(b.plan.Outputs)
	decoding.Withholds = len(b.plan.Outputs) > 1
	if join := b.plan.Join; join != nil && len(join.Bare) > 0 { // what dedupe reads
		decoding.Vital = b.plan.Streams[0].Layout.SharedWith(join.Bare[0].Layout)
	}
	for _, out := range upserts {
		decoding.KeyFields = append(decoding.KeyFields, out.keyFields()...)
		decoding.CompositeKey = decoding.CompositeKey || len(out.File.UpsertKey) > 1
	}
	slices.Sort(decoding.KeyFields)
	decoding.KeyFields = slices.Compact(decoding.KeyFields)
}

func (b *binder) prepareUpsert(ctx context.Context, out *Output) {
	file := out.File
	options := warehouse.UpsertOptions{
		Version: slices.IndexFunc(out.Columns, func(c Column) bool { return c.IsVersion }),
		Deletes: b.streamDeletes() || file.DeleteFiltered || out.Upsert.DeleteWhen != nil,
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
