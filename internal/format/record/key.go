package record

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/kafka"
)

// A keyReader reads fields from the keys of messages.
type keyReader struct {
	*source
	format string
	whole  int // the slot of the key itself
	parts  []keyPart

	undecoded bool // under auto, the present key has no schema and was not read as JSON
}

type keyPart struct{ field, slot int }

func newKeyReader(options Options) *keyReader {
	k := &keyReader{source: newSource(options), format: options.KeyFormat}
	k.side = keySide
	k.whole = k.want(k.root)
	return k
}

func (k *keyReader) add(index int, f field, path []string) {
	k.parts = append(k.parts, keyPart{index, k.wantField(k.root.Add(path...), f)})
}

// hasOtherThanBlank reports whether the key that was read has a value for a field which no filler has.
func (k *keyReader) hasOtherThanBlank(field int) bool {
	return slices.ContainsFunc(k.parts, func(part keyPart) bool {
		v := k.Values[part.slot]
		return part.field == field && !v.IsNull() && !isBlank(v)
	})
}

// refuseOpaque returns a cause for a key that was read, and that holds values which cannot be got at.
func (k *keyReader) refuseOpaque(key []byte) *deadletter.Cause {
	switch {
	case isStructText(value.Borrow(key)) && k.format != "bytes":
		return structText(key)
	case k.undecoded && isBinary(value.Borrow(key)):
		return notText(key)
	}
	return nil
}

// setKeyFields sets _key and the paths into it.
func (d *Decoder) setKeyFields(ctx context.Context, key []byte, action Action) *deadletter.Cause {
	k := d.key
	decoded, cause := k.read(ctx, key, k.root.Descends() || k.root.Each != nil)
	if cause == interrupted {
		return cause
	}
	if each := k.root.Each; each != nil && k.Values[each.Slot].IsNull() {
		k.Set(k.root, k.Values[k.whole]) // no reader has seen a key that is text or a number
	}
	mayOnlyLookFramed := k.undecoded && !k.hasSchema
	if !decoded && (cause == nil || mayOnlyLookFramed) {
		k.Values[k.whole] = text(key)
	}
	for _, part := range k.parts {
		d.values[part.field] = k.Values[part.slot]
		if !d.needs(part.field, action) {
			continue
		}
		isOwnText := !decoded && part.slot == k.whole
		if cause != nil && (!isOwnText || !mayOnlyLookFramed) {
			return cause
		}
		if cause := d.checkKeyField(part, key, isOwnText); cause != nil {
			return cause
		}
		namesRow := action == Delete && slices.Contains(d.options.KeyFields, part.field)
		if namesRow && d.values[part.field].IsNull() {
			return badValue("the delete has no value for %s, which upsert_key needs", d.fields[part.field].label())
		}
	}
	return nil
}

// checkKeyField returns why _key, or a path into it, cannot be used.
func (d *Decoder) checkKeyField(part keyPart, key []byte, isOwnText bool) *deadletter.Cause {
	k := d.key
	use := d.options.KeyUse
	switch {
	case isOwnText && use.Text && !value.Storable(value.Borrow(key)):
		return notText(key)
	case isOwnText && use.Single:
		return refuseStructure(key)
	case isOwnText:
		return nil
	case isPlaceholder(d.values[part.field]):
		return unavailable(d.fields[part.field].name())
	}
	if err := k.slotError(part.slot); err != nil {
		return d.badField(part.field, err)
	}
	if part.slot == k.whole {
		return nil
	}
	if k.undecoded && isBrokenObject(value.Borrow(key)) {
		return badValue("the message's key, %v, is not valid JSON, so %s cannot be read",
			text(key), d.fields[part.field].label())
	}
	return k.refuseOpaque(key)
}

func (d *Decoder) tombstone(ctx context.Context, r *kafka.Record) (Decoded, *deadletter.Cause) {
	if !d.options.DeleteTombstones {
		d.observed.skippedTombstone = true
		return Decoded{Action: Skip}, nil
	}
	if r.Key == nil {
		return Decoded{}, badValue("the tombstone has no key, so it names no row to delete")
	}
	clear(d.values)
	d.old.doubtful = false
	d.setOp(value.OfString("d"))
	cause := d.fillFromKey(ctx, r.Key)
	d.typed = d.keyRow.typed
	if missing := d.missingKeyField(); cause == nil && missing >= 0 {
		hint := ""
		if !d.keyRow.isSingleValue() {
			hint = "; if the key's text is that value, set the stream's key_format to string"
		}
		cause = badValue("the tombstone's key, %v, has no value for %s, which upsert_key needs%s",
			d.keyRow.Values[d.keyRow.whole], d.fields[missing].label(), hint)
	}
	return Decoded{Action: Delete}, cause
}

// fillFromKey gives the fields that are null the members of the message's key. A key that is a single
// value is that of the only field in upsert_key.
func (d *Decoder) fillFromKey(ctx context.Context, key []byte) *deadletter.Cause {
	k := d.keyRow
	_, cause := k.read(ctx, key, true)
	if cause == interrupted {
		return cause
	}
	if d.missingKeyField() >= 0 {
		switch {
		case cause == nil:
			cause = k.refuseOpaque(key)
		case k.undecoded && !k.hasSchema: // a binary number, say, that only looks framed
			cause = badValue("%s, and it cannot be read as framed (%s)", notText(key).Detail, cause.Detail)
		}
		if cause != nil {
			return cause
		}
	}
	only, count := 0, 0
	for _, part := range k.parts {
		needed := d.needs(part.field, Delete)
		if needed {
			only = part.field
			count++
		}
		if !d.values[part.field].IsNull() {
			continue
		}
		d.values[part.field] = k.Values[part.slot]
		if !needed {
			continue
		}
		if err := k.slotError(part.slot); err != nil {
			return d.badField(part.field, err)
		}
		if cause := d.checkKeyValue(part.field); cause != nil {
			return cause
		}
	}
	oneIsMissing := count == 1 && d.values[only].IsNull()
	if !oneIsMissing || !k.isSingleValue() || d.keyIsAnotherColumn() {
		return nil
	}
	d.values[only] = k.Values[k.whole]
	return d.checkKeyValue(only)
}

// isSingleValue reports whether the key that was read can stand for a field.
func (k *keyReader) isSingleValue() bool {
	whole := k.Values[k.whole]
	if k.undecoded {
		return whole.Str() != "" && !isBrokenObject(whole.Str())
	}
	return !whole.IsObject() && !whole.IsArray()
}

// checkKeyValue returns a cause if the value that a field has from the message's key names no row.
func (d *Decoder) checkKeyValue(field int) *deadletter.Cause {
	v := d.values[field]
	if isPlaceholder(v) {
		return unavailable(d.fields[field].name())
	}
	// Debezium writes some single values as objects, and its key has them just as its rows do.
	mayBeNested := d.options.KeyUse.Nested || d.options.Debezium
	if (v.IsObject() || v.IsArray()) && !mayBeNested {
		return badValue("the message's key has %v for %s, and upsert_key needs a single value; "+
			"check the stream's key_format", v, d.fields[field].label())
	}
	return nil
}

// keyIsAnotherColumn reports whether _key fills one of several columns of upsert_key. The message's key then
// cannot also stand for the field of another.
func (d *Decoder) keyIsAnotherColumn() bool {
	isKey := func(i int) bool { return d.fields[i].isKey() }
	return d.options.CompositeKey && slices.ContainsFunc(d.options.KeyFields, isKey)
}

// missingKeyField returns a field of the message's value that upsert_key needs and that is null, or else -1.
func (d *Decoder) missingKeyField() int {
	for _, i := range d.options.KeyFields {
		if d.values[i].IsNull() && slices.Contains(d.ofValue, i) {
			return i
		}
	}
	return -1
}
