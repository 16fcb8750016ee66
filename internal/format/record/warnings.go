package record

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/pick"
	"github.com/enrichd/enrichd/internal/kafka"
)

// observed is what the messages so far have shown of the way that they were written. It leads to warnings only: how a
// message is decoded never depends on the ones before it.
type observed struct {
	deleteEvent      bool
	untypedDelete    bool // an appended one, whose schema does not give the columns' defaults
	skippedTombstone bool
	bareUpdate       bool   // an update without a before-image
	outsideKey       string // a column whose old value is needed, and that the key of that update lacked
	appendedOutside  string // likewise, for an output that appends beside an upsert
	nullInDelete     string // a field that was appended as null, of a delete that shows only the key
	nullsSampled     int    // how many nulls of deletes have been looked into for that
	fullUpdate       bool   // an update with a before-image
	believedBlank    string // a column of a deleted row whose value was taken as real, although a filler has it too
	movedRow         bool   // an update changed a field of upsert_key
	keptValue        bool   // a placeholder was left to the stored row

	// Of the first records, where a tombstone's key would stand for a field:
	keysSampled, keysAlike, keysUnlike int
}

// Warnings says what the messages so far show to be amiss with the settings and the fields of a stream.
func (d *Decoder) Warnings(stream string) (warnings []string) {
	warn := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	root := d.body.root
	enveloped := d.options.Debezium && !d.options.Flat
	if !d.options.Flat && root.HasHeld(deletedField) {
		warn(`the records of %s have %s, as Debezium's flattened events do, and a delete is not taken for one; `+
			`set "envelope: debezium-flat"`, stream, deletedField)
	}
	readsEnvelopes := root.Child("after") != nil || root.Child("before") != nil || !root.Descends()
	if !enveloped && !readsEnvelopes && d.holdsEnvelopes() {
		warn(`the records of %s have op and after, as Debezium's whole events do; set "envelope: debezium"`, stream)
	}
	onlyTombstones := d.observed.skippedTombstone && !d.observed.deleteEvent
	if onlyTombstones && d.options.Flat && d.options.Upsert {
		warn(`the deletes of %s arrive only as tombstones, which are skipped, so deleted rows stay; `+
			`set "tombstones: delete"`, stream)
	}
	if warning := d.outsideKeyWarning(stream); warning != "" {
		warnings = append(warnings, warning)
	}
	if name := d.observed.nullInDelete; name != "" && !d.observed.fullUpdate && d.observed.outsideKey == "" {
		warn("a delete of %s shows only its key, so it is appended with null for %s; %s", stream, name, setReplicaIdentity)
	}
	if column := d.observed.appendedOutside; column != "" && d.observed.untypedDelete {
		warnings = append(warnings, unloggedWarning(stream+"."+column))
	}
	if column := d.observed.believedBlank; column != "" && !d.observed.fullUpdate && d.observed.outsideKey == "" {
		warn("a delete's zero or empty value for %s.%s was taken as real, but may fill in for one that PostgreSQL did "+
			"not log; if that column is outside the primary key, %s", stream, column, setReplicaIdentity)
	}
	if d.observed.movedRow {
		warn("updates of %s change upsert_key, and a row that moves replaces any that has its new key; if two rows of "+
			"the source can share a key for a moment, as under a DEFERRABLE constraint, one is lost", stream)
	}
	if d.observed.keptValue {
		warn("updates of %s leave out unchanged large values, so the stored ones are kept, which are stale if the "+
			"update that changed them was dropped or is a dead letter; %s", stream, setReplicaIdentity)
	}
	if d.observed.keysUnlike > 0 && d.observed.keysAlike == 0 {
		warn("the keys of the records of %s are not their %s, but a tombstone's key is taken for that field, "+
			"so it removes another row or none", stream, d.fields[d.options.KeyFields[0]].label())
	}
	for _, name := range []string{"_source", "_before"} {
		inUse := slices.ContainsFunc(d.ofEvent, func(i int) bool { return d.fields[i].startsWith(name) })
		if inUse && d.event.after.node.HasHeld(name) {
			warn("the source table has a column %s, but %s.%[1]s is a part of the event; "+
				"rename the column with a transformation of the connector", name, stream)
		}
	}
	return append(warnings, d.Unseen(stream)...)
}

// outsideKeyWarning is for a column whose old value is needed, and which the events do not show.
func (d *Decoder) outsideKeyWarning(stream string) string {
	field := stream + "." + d.observed.outsideKey
	keyUses := "upsert_key uses " + field +
		", which is not in the messages' keys, and the events do not show its old value"
	switch {
	case d.observed.outsideKey == "":
	case d.options.Flat:
		return keyUses + `, so a row stays behind when that changes; read whole events, with "envelope: debezium"`
	case d.options.Upsert:
		return keyUses + ", so a changed or deleted row may stay; " + setReplicaIdentity
	case d.observed.untypedDelete, d.observed.nullInDelete != "":
		return unloggedWarning(field)
	}
	return ""
}

func unloggedWarning(field string) string {
	return "the source does not log " + field + " of a deleted row, so an appended delete may have the column's " +
		"default in its place, or null; " + setReplicaIdentity
}

// holdsEnvelopes reports whether the stream's messages have had the members of a whole change event.
func (d *Decoder) holdsEnvelopes() bool {
	root := d.body.root
	return root.HasHeld("op") && (root.HasHeld("after") || root.HasHeld("before"))
}

// Unseen returns a warning for each field in use that none of the records so far has held, and those about
// the records' schemas.
func (d *Decoder) Unseen(stream string) []string {
	return append(d.unseenFields(stream), d.schemaWarnings(stream)...)
}

func (d *Decoder) unseenFields(stream string) []string {
	switch {
	case d.body.Records == 0:
		return nil
	case d.event == nil:
		return d.body.root.Unseen(stream, d.body.root)
	}
	warnings := d.event.after.node.Unseen(stream, d.event.before.node)
	if n := d.event.source; n != nil {
		warnings = append(warnings, n.Unseen(stream+"._source", n)...)
	}
	return warnings
}

// observeWhole notes the names in the first records of a stream that is only used whole, which no reader enters.
func (d *Decoder) observeWhole() {
	const sample = 16
	root := d.body.root
	if d.body.Records > sample || root.Slot == pick.None || !d.values[root.Slot].IsObject() {
		return
	}
	for name := range jsonscan.Members(d.values[root.Slot].Str()) {
		root.Offer(name)
	}
}

// observeKey compares the key of a row's message with the field that a tombstone's key would stand for.
func (d *Decoder) observeKey(ctx context.Context, key []byte) {
	const sample = 16
	fields := d.options.KeyFields
	if d.observed.keysSampled == sample || len(fields) != 1 || !slices.Contains(d.ofValue, fields[0]) {
		return
	}
	d.observed.keysSampled++
	k := d.keyRow
	if _, cause := k.read(ctx, key, true); cause != nil || key == nil || !k.isSingleValue() {
		return
	}
	if strings.EqualFold(k.Values[k.whole].Text(), d.values[fields[0]].Text()) {
		d.observed.keysAlike++
	} else {
		d.observed.keysUnlike++
	}
}

// observeBareUpdate is for an update without a before-image, which in a whole event shows that the replica
// identity is not full.
func (d *Decoder) observeBareUpdate(ctx context.Context, r *kafka.Record) {
	if d.observed.bareUpdate {
		return
	}
	d.observed.bareUpdate = true
	var key value.Value
	if _, cause := d.keyRow.read(ctx, r.Key, true); cause == nil {
		key = d.keyRow.Values[d.keyRow.whole]
	}
	if !key.IsObject() {
		return
	}
	needed := d.ofValue
	if d.options.Upsert {
		needed = d.options.KeyFields
	}
	d.observed.outsideKey = d.columnOutside(key, needed)
	if d.options.AlsoAppends && !d.options.Flat {
		d.observed.appendedOutside = d.columnOutside(key, d.ofValue)
	}
}

// columnOutside returns the column of one of some fields that a message's key lacks, or "".
func (d *Decoder) columnOutside(key value.Value, fields []int) (column string) {
	for _, i := range fields {
		path := d.fields[i].path
		if slices.Contains(d.ofValue, i) && len(path) > 0 && !keyNames(key, path[0]) {
			column = path[0]
		}
	}
	return column
}
