package record

import (
	"context"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/pick"
	"github.com/enrichd/enrichd/internal/kafka"
)

// An oldRow tells the real values in an event's before-image from fillers.
//
// Under the default replica identity, PostgreSQL logs only the primary key of a deleted row. Debezium fills each other
// column that is NOT NULL with its default, or else with the zero of its type, and does not say that it has. So a value
// that could be a filler is taken as real only with evidence:
//
//   - The message's key has the column. Without such a key, the first column is taken for it.
//   - Or the image is full: a column outside the key has a value that no filler has.
//
// The judgement rests on the message alone, so a replay, and the rebuild of a join, come to the same.
// It is made only for an event in which a field in use could be a filler.
type oldRow struct {
	reader *source // reads the whole image of a binary message; made at its first use
	whole  int     // that image's slot in reader

	schema   string                  // Connect's, of which declared was made
	declared map[string]columnSchema // by name

	// These are of the present message.
	inspected bool
	columns   []oldColumn // those that are not null
	full      bool
	doubtful  bool // see Layout.AddDoubtfulKey
	keyColumn bool // the message's key is a single value, and is that of one of columns
}

type columnSchema struct {
	fallback value.Value // the column's default
	optional bool
}

type oldColumn struct {
	name    string
	inKey   bool
	suspect bool // a filler would have this value
}

// isFiller reports whether the before-image's value v, at a path, may be a filler. The empty path is the whole image.
func (d *Decoder) isFiller(
	ctx context.Context,
	r *kafka.Record,
	path []string,
	v value.Value,
) (bool, *deadletter.Cause) {
	isWhole := len(path) == 0
	mayBeFiller := isWhole || isBlank(v) || !d.columnSchema(path[0]).fallback.IsNull()
	if v.IsNull() || !mayBeFiller {
		return false, nil
	}
	if cause := d.inspectOldRow(ctx, r); cause != nil {
		return false, cause
	}
	isFilled := func(c oldColumn) bool {
		inUse := isWhole || c.name == path[0]
		return inUse && c.suspect && !c.inKey
	}
	return !d.old.full && slices.ContainsFunc(d.old.columns, isFilled), nil
}

// refuseFiller returns a cause unless a field, which was set from a path in the before-image, is real, or the output
// can find out whether it is.
func (d *Decoder) refuseFiller(ctx context.Context, r *kafka.Record, field int, path []string) *deadletter.Cause {
	isFiller, cause := d.isFiller(ctx, r, path, d.values[field])
	seeksRow := d.derived != nil && d.derived.doubtfulKey != nil && slices.Contains(d.ofValue, field)
	seeksRow = seeksRow && slices.Contains(d.options.KeyFields, field) // a stored row vouches for no other value
	switch {
	case isFiller && seeksRow && d.canDeleteOnlyItself():
		d.old.doubtful = true
	case isFiller:
		return d.filler(field, d.values[field])
	case cause == nil && d.old.inspected && len(path) > 0:
		d.weighEvidence(path[0], seeksRow)
	}
	return cause
}

// canDeleteOnlyItself reports whether upsert_key has all of the source's key. With a filler in it, it names no row.
func (d *Decoder) canDeleteOnlyItself() bool {
	isSuspectKey := func(c oldColumn) bool { return c.inKey && c.suspect }
	return d.coverSourceKey(d.options.KeyFields) && !slices.ContainsFunc(d.old.columns, isSuspectKey)
}

// coverSourceKey reports whether each column of the inspected row's key is among some fields.
func (d *Decoder) coverSourceKey(fields []int) bool {
	for _, c := range d.old.columns {
		isColumn := func(i int) bool { return slices.Equal(d.fields[i].path, []string{c.name}) }
		if c.inKey && !slices.ContainsFunc(fields, isColumn) {
			return false
		}
	}
	return true
}

// weighEvidence notes where a column's value was taken as real on evidence that can mislead.
func (d *Decoder) weighEvidence(column string, seeksRow bool) {
	i := slices.IndexFunc(d.old.columns, func(c oldColumn) bool { return c.name == column })
	if i < 0 || !d.old.columns[i].suspect {
		return
	}
	inKey := d.old.columns[i].inKey
	hasKey := !d.keyRow.Values[d.keyRow.whole].IsNull()
	knowsDefaults := d.typed && d.options.Format == "json" // or else a default passes for a real value
	switch {
	case inKey && hasKey && i == 0, !inKey && knowsDefaults:
	case inKey && hasKey, !seeksRow: // a key has fillers only if the connector makes it of other columns
		d.observed.believedBlank = column
	default:
		d.old.doubtful = true
	}
}

func (d *Decoder) inspectOldRow(ctx context.Context, r *kafka.Record) *deadletter.Cause {
	o := &d.old
	if o.inspected {
		return nil
	}
	row, cause := d.wholeOldRow(ctx, r)
	if cause != nil {
		return cause
	}
	if _, cause := d.keyRow.read(ctx, r.Key, true); cause == interrupted {
		return cause
	}
	key := d.keyRow.Values[d.keyRow.whole]
	o.inspected = true
	o.columns = o.columns[:0]
	o.keyColumn = false
	var epochs []string
	for name, raw := range jsonscan.Members(row) {
		v := value.OfJSON(raw)
		if v.IsNull() || d.isAddedByFlattening(name) {
			continue
		}
		schema := d.columnSchema(name)
		c := oldColumn{name: name, inKey: keyNames(key, name)}
		c.suspect = v == schema.fallback || !schema.optional && isBlank(v) || isPlaceholder(v)
		if !o.keyColumn && !key.IsNull() && key.Text() == v.Text() {
			c.inKey = true
			o.keyColumn = true
		}
		if isEpoch(v) {
			epochs = append(epochs, name)
		}
		o.columns = append(o.columns, c)
	}
	if len(o.columns) > 0 && !slices.ContainsFunc(o.columns, func(c oldColumn) bool { return c.inKey }) {
		o.columns[0].inKey = true
	}
	o.full = looksFull(o.columns, epochs)
	return nil
}

// looksFull weighs the columns outside the key. Without a schema a column's default passes for a real value, so one
// such value does not outweigh a time at the epoch, which real rows seldom have.
func looksFull(columns []oldColumn, epochs []string) bool {
	var shown, suspects int
	var hasEpoch bool
	for _, c := range columns {
		switch {
		case c.inKey:
		case c.suspect:
			suspects++
			hasEpoch = hasEpoch || slices.Contains(epochs, c.name)
		default:
			shown++
		}
	}
	return shown > 0 && (!hasEpoch || shown > suspects)
}

// keyNames reports whether a message's key has a member of that name.
func keyNames(key value.Value, name string) bool {
	if s := key.Str(); isStructText(s) {
		return strings.Contains(s, "{"+name+"=") || strings.Contains(s, ","+name+"=")
	}
	return !key.Member(name).IsNull()
}

// wholeOldRow returns the before-image as a JSON object. That of a JSON message is not converted by its schema, so
// that its values compare with the schema's defaults.
func (d *Decoder) wholeOldRow(ctx context.Context, r *kafka.Record) (string, *deadletter.Cause) {
	o := &d.old
	var row value.Value
	switch {
	case d.options.Format == "json" && d.options.Flat:
		row = value.OfJSON(d.payload)
	case d.options.Format == "json":
		row = value.OfJSON(d.payload).Member("before")
	default:
		if o.reader == nil {
			o.reader = newSource(d.options)
			o.whole = o.reader.want(d.oldRowNode(o.reader.root))
		}
		o.reader.Reset()
		if cause := o.reader.readFramed(ctx, r.Value, d.options.Format); cause != nil {
			return "", cause
		}
		if err := o.reader.slotError(o.whole); err != nil {
			return "", badValue("the deleted or changed row: %v", err)
		}
		row = o.reader.Values[o.whole]
	}
	if !row.IsObject() {
		return "{}", nil
	}
	return row.Str(), nil
}

func (d *Decoder) oldRowNode(root *pick.Node) *pick.Node {
	if d.options.Flat {
		return root
	}
	return root.Add("before")
}

// columnSchema returns what Connect's schema of the present message says of a column, if it has one.
func (d *Decoder) columnSchema(name string) columnSchema {
	if !d.typed || d.options.Format != "json" {
		return columnSchema{}
	}
	o := &d.old
	if schema := d.body.connect.Schema(); schema != o.schema {
		o.schema = schema
		o.declared = map[string]columnSchema{}
		row := value.OfJSON(schema)
		if !d.options.Flat {
			row = fieldSchemas(row)["before"]
		}
		for name, f := range fieldSchemas(row) {
			o.declared[name] = columnSchema{fallback: f.Member("default"), optional: f.Member("optional").IsTrue()}
		}
	}
	return o.declared[name]
}

// fieldSchemas returns the fields of a struct in Connect's schema, by name.
func fieldSchemas(schema value.Value) map[string]value.Value {
	byName := map[string]value.Value{}
	if fields := schema.Member("fields"); fields.IsArray() {
		for raw := range jsonscan.Elements(fields.Str()) {
			f := value.OfJSON(raw)
			byName[f.Member("field").Str()] = f
		}
	}
	return byName
}

func (d *Decoder) filler(field int, v value.Value) *deadletter.Cause {
	var shown any = v
	if d.fields[field].elements != nil {
		shown = "an empty or default array"
	}
	return badValue("the delete has %v for %s, which may only fill in for a value that PostgreSQL did not log; "+
		setReplicaIdentity, shown, d.fields[field].label())
}
