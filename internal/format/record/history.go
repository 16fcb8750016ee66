package record

import (
	"context"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/kafka"
)

// appendDelete sets the fields from the before-image, for an output that keeps deletes as rows.
func (d *Decoder) appendDelete(ctx context.Context, r *kafka.Record) *deadletter.Cause {
	if cause := d.refuseEmptyDelete(ctx, r); cause != nil {
		return cause
	}
	d.body.Records++
	if _, cause := d.insert(d.event.before, nil, false); cause != nil {
		return cause
	}
	for _, i := range d.ofValue {
		if cause := d.withhold(i, d.checkOldValue(ctx, r, i, d.fields[i].path)); cause != nil {
			return cause
		}
	}
	return nil
}

func (d *Decoder) refuseEmptyDelete(ctx context.Context, r *kafka.Record) *deadletter.Cause {
	before := d.event.before
	if !d.has(before) {
		return badValue(`the delete has no row in "before"; ` + setReplicaIdentity)
	}
	if !d.options.Flat || !d.isEmpty(before) {
		return nil
	}
	cause := d.inspectOldRow(ctx, r)
	if cause == nil && len(d.old.columns) == 0 {
		return badValue("the delete has no values; " + setReplicaIdentity)
	}
	return cause
}

// deleteAndAppend sets the key that the upserts need, and the other fields for the outputs that append.
func (d *Decoder) deleteAndAppend(ctx context.Context, r *kafka.Record) *deadletter.Cause {
	if cause := d.delete(ctx, r); cause != nil {
		return cause
	}
	d.wholeRow = true
	if d.has(d.event.before) {
		d.body.Records++
	}
	for _, i := range d.ofValue {
		if slices.Contains(d.options.KeyFields, i) {
			continue
		}
		if cause := d.withhold(i, d.checkAppended(ctx, r, i)); cause != nil {
			return cause
		}
	}
	if len(d.withheld) == 0 {
		d.observed.untypedDelete = !d.typed || d.options.Format != "json"
	}
	return nil
}

// checkAppended returns why the value that delete has given a field cannot be appended.
func (d *Decoder) checkAppended(ctx context.Context, r *kafka.Record, field int) *deadletter.Cause {
	before := d.event.before
	path := d.fields[field].path
	if d.body.leavesOut(before.paths[field]) {
		return unavailable(path[0])
	}
	if err := d.body.slotError(before.slots[field]); err != nil {
		return d.badField(field, err)
	}
	if cause := d.restoreWithin(field, nil); cause != nil {
		return cause
	}
	return d.checkOldValue(ctx, r, field, path)
}

// checkOldValue returns a cause unless a field, which was set from a path in a delete's before-image, may be appended.
func (d *Decoder) checkOldValue(ctx context.Context, r *kafka.Record, field int, path []string) *deadletter.Cause {
	if cause := d.refuseFiller(ctx, r, field, path); cause != nil {
		return cause
	}
	f := d.fields[field]
	v := d.values[field]
	isArray := f.elements != nil
	isBadArray := isArray && v.Kind() == value.String // see pick.Elements
	inDoubt := v.IsNull() || isBadArray || len(path) == 0 && d.hasNullColumn(v)
	if !inDoubt || len(path) > 0 && d.isAddedByFlattening(path[0]) {
		return nil
	}
	onlyWarns := !isArray && !d.options.AlsoAppends
	if onlyWarns {
		const sample = 64
		if d.options.Upsert || d.observed.nullsSampled == sample {
			return nil
		}
		d.observed.nullsSampled++
	}
	inspected := d.old.inspected
	cause := d.inspectOldRow(ctx, r)
	if onlyWarns {
		d.old.inspected = inspected // how a message is decoded must not depend on the sample
		if cause == nil && !d.isLogged(path) {
			d.observed.nullInDelete = f.label()
		}
		return nil
	}
	if cause != nil || d.isLogged(path) {
		return cause
	}
	cause = badValue("the delete shows only its key, so the old value of %s is not known; "+setReplicaIdentity, f.label())
	if isArray { // only the unnest of it refuses the record, so a filter before that still can leave deletes out
		d.values[field] = value.OfString(cause.Detail)
		return nil
	}
	return cause
}

// isLogged reports whether PostgreSQL has logged the column at a path of the inspected row, or for the empty path all.
func (d *Decoder) isLogged(path []string) bool {
	isKeyColumn := func(c oldColumn) bool { return c.inKey && len(path) > 0 && c.name == path[0] }
	return d.old.full || slices.ContainsFunc(d.old.columns, isKeyColumn)
}

func (d *Decoder) hasNullColumn(row value.Value) bool {
	if !row.IsObject() {
		return false
	}
	for name, raw := range jsonscan.Members(row.Str()) {
		if raw == "null" && !d.isAddedByFlattening(name) {
			return true
		}
	}
	return false
}

func (d *Decoder) isAddedByFlattening(name string) bool {
	return d.options.Flat && strings.HasPrefix(name, "__")
}
