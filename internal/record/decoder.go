package record

import (
	"context"
	"errors"
	"strings"

	"github.com/enrichd/enrichd/internal/deadletter"
	"github.com/enrichd/enrichd/internal/jsonscan"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/value"
)

// MaxMessage is the most bytes that a message's key and value may have together.
const MaxMessage = 16 << 20

// A Decoder decodes the messages of one stream. One goroutine uses it at a time.
type Decoder struct {
	fields  []field
	formats []*value.TimeFormat // by field; mostly nil
	root    *node
	values  []value.Value
	records int64
	options Options
}

// NewDecoder returns a decoder for a layout that is complete.
func NewDecoder(layout *Layout, options Options) *Decoder {
	d := &Decoder{options: options, fields: layout.fields, root: &node{field: -1}, values: make([]value.Value, layout.Len())}
	for i, f := range layout.fields {
		d.formats = append(d.formats, layout.times[f.name()])
		if f.meta == nil {
			d.root.add(f.path, i)
		}
	}
	return d
}

// IsTombstone reports whether a record has no value.
func IsTombstone(r *kafka.Record) bool { return r.Value == nil && r.Omitted == 0 }

// Decode decodes a record or tombstone. It waits out an outage of the registry, so an error is that of ctx.
func (d *Decoder) Decode(_ context.Context, p kafka.Partition, r *kafka.Record) (Decoded, error) {
	if IsTombstone(r) {
		return Decoded{Action: Skip}, nil
	}
	values, cause := d.decode(p, r)
	return Decoded{Values: values, Cause: cause}, nil
}

func (d *Decoder) decode(p kafka.Partition, r *kafka.Record) ([]value.Value, *deadletter.Cause) {
	if r.Omitted > 0 {
		return nil, deadletter.Because(deadletter.TooLarge, "the message has %d bytes, over the limit of 16 MiB; it is too large to be copied here, and is still in the topic", r.Omitted)
	}
	if size := len(r.Key) + len(r.Value); size > MaxMessage {
		return nil, deadletter.Because(deadletter.TooLarge, "the message has %d bytes, over the limit of 16 MiB", size)
	}
	clear(d.values)
	if cause := d.decodeJSON(value.Borrow(r.Value)); cause != nil {
		return nil, cause
	}
	d.records++
	for i := range d.fields {
		if read := d.fields[i].meta; read != nil {
			d.values[i] = read(p, r)
		}
		if format := d.formats[i]; format != nil {
			var err error
			if d.values[i], err = format.Read(d.values[i]); err != nil {
				return nil, deadletter.Because(deadletter.BadValue, "field %s: %v", d.fields[i].name(), err)
			}
		}
	}
	return d.values, nil
}

func (d *Decoder) decodeJSON(s string) *deadletter.Cause {
	s = strings.TrimPrefix(s, "\uFEFF")
	start := jsonscan.Space(s, 0)
	switch err := jsonscan.Finish(s, d.scan(s, start, d.root, 0)); {
	case errors.Is(err, jsonscan.ErrTooDeep):
		return deadletter.Because(deadletter.TooLarge, "the message is %v", err)
	case err != nil:
		return deadletter.Because(deadletter.Malformed, "%v%s", err, encodingHint(s))
	case s[start] != '{' && len(d.root.children) > 0:
		return deadletter.Because(deadletter.Malformed, "the message is %v, not a JSON object", value.OfJSON(strings.TrimSpace(s)))
	}
	return nil
}

func encodingHint(s string) string {
	switch {
	case s == "":
		return "; the message is empty"
	case strings.HasPrefix(s, "\xFF\xFE") || strings.HasPrefix(s, "\xFE\xFF") || strings.HasPrefix(s, "{\x00") || strings.HasPrefix(s, "\x00{"):
		return "; the message looks like UTF-16, and JSON must be UTF-8"
	case len(s) >= 5 && s[0] == 0:
		return "; the message looks like Schema Registry framing"
	}
	return ""
}
