package record

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/kafka"
)

// A keyReader reads fields from the keys of messages, whose format no setting tells.
type keyReader struct {
	*source
	whole int // the slot of the key itself
	parts []keyPart
}

type keyPart struct{ field, slot int }

func newKeyReader(options Options) *keyReader {
	k := &keyReader{source: newSource(options)}
	k.side = keySide
	k.whole = k.want(k.root)
	return k
}

func (k *keyReader) add(field int, path []string) {
	k.parts = append(k.parts, keyPart{field, k.want(k.root.Add(path...))})
}

// read decodes a key that is framed, and with asJSON one that is JSON; any other stays as it is.
// A binary key may only look framed, so the cause matters only to a caller that needs it decoded.
func (k *keyReader) read(ctx context.Context, key []byte, asJSON bool) (framed bool, cause *deadletter.Cause) {
	k.Reset()
	// No schema has the id 0, but a small number in eight bytes starts so.
	framed = isFramed(key) && string(key[:frameSize]) != "\x00\x00\x00\x00\x00"
	inHeader := key != nil && k.headerID() != nil
	k.hasSchema = false
	switch {
	case framed && k.registry == nil && isFramedJSON(key): // JSON can be read without its schema
		_, _, cause = k.readJSON(value.Borrow(key[frameSize:]))
	case inHeader && !framed && k.registry == nil && mayBeJSON(key):
		framed = true
		_, _, cause = k.readJSON(value.Borrow(key))
	case framed || inHeader:
		framed = true
		cause = k.readFramed(ctx, key, "")
	case asJSON && key != nil && mayBeJSON(key):
		if _, _, notJSON := k.readJSON(value.Borrow(key)); notJSON == nil {
			return false, nil
		}
	}
	if framed && cause == nil {
		return true, nil
	}
	k.Reset()
	k.Values[k.whole] = text(key)
	if cause != nil && cause != interrupted {
		cause = deadletter.Because(cause.Reason, "the key: %s", cause.Detail)
	}
	return false, cause
}

// isFramedJSON reports whether an object or a string follows a key's frame.
func isFramedJSON(key []byte) bool {
	return len(key) > frameSize && (key[frameSize] == '{' || key[frameSize] == '"')
}

// mayBeJSON leaves out numbers, which as text keep their spelling and still fit a number's column.
func mayBeJSON(key []byte) bool {
	for _, b := range key {
		if b > ' ' {
			return b == '{' || b == '"'
		}
	}
	return false
}

// setKeyFields sets _key and the paths into it.
func (d *Decoder) setKeyFields(ctx context.Context, key []byte, action Action) *deadletter.Cause {
	k := d.key
	framed, cause := k.read(ctx, key, k.root.Descends())
	if cause == interrupted || cause != nil && (k.root.Descends() || k.hasSchema) {
		return cause
	}
	if !framed {
		k.Values[k.whole] = text(key)
	}
	for _, part := range k.parts {
		d.values[part.field] = k.Values[part.slot]
		decoded := framed || part.slot != k.whole // else it is the key's own text, which cannot fail
		if err := k.slotError(part.slot); err != nil && decoded && d.needs(part.field, action) {
			return d.badField(part.field, err)
		}
		if action == Delete && d.values[part.field].IsNull() && d.needs(part.field, action) {
			return badValue("the delete has no value for %s, which upsert_key needs", d.fields[part.field].label())
		}
	}
	return nil
}

func (d *Decoder) tombstone(ctx context.Context, r *kafka.Record) (Decoded, *deadletter.Cause) {
	if !d.options.DeleteTombstones {
		return Decoded{Action: Skip}, nil
	}
	if r.Key == nil {
		return Decoded{}, badValue("the tombstone has no key, so it names no row to delete")
	}
	clear(d.values)
	d.setOp(value.OfString("d"))
	cause := d.fillFromKey(ctx, r.Key)
	if missing := d.missingKeyField(); cause == nil && missing >= 0 {
		cause = badValue("the tombstone's key, %v, has no value for %s, which upsert_key needs",
			d.keyRow.Values[d.keyRow.whole], d.fields[missing].label())
	}
	return Decoded{Action: Delete}, cause
}

// fillFromKey gives the fields that are null the members of the message's key. A key that is a single
// value is that of the only field in upsert_key.
func (d *Decoder) fillFromKey(ctx context.Context, key []byte) *deadletter.Cause {
	k := d.keyRow
	if _, cause := k.read(ctx, key, true); cause == interrupted || cause != nil && d.missingKeyField() >= 0 {
		return cause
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
		if err := k.slotError(part.slot); err != nil && needed {
			return d.badField(part.field, err)
		}
		d.values[part.field] = k.Values[part.slot]
	}
	whole := k.Values[k.whole]
	isSingleValue := !whole.IsObject() && whole != value.OfString("")
	oneIsMissing := count == 1 && d.values[only].IsNull()
	if isSingleValue && oneIsMissing && !d.keyIsAnotherColumn() {
		d.values[only] = whole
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
