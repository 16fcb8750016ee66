package masterdata

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A specColumn is one of Spec.Columns. Two that name the same column share a field.
type specColumn struct {
	name  string
	field int // in a row's tuple
}

var errForeignRow = errors.New("the row did not come from this table's Master")

func (t *table) DecodeRow(row string) ([]any, error) {
	fields := make([]value.Value, len(t.selected))
	if !unpackExactly(row, fields) {
		return nil, fmt.Errorf("%s: %w", t.relation.Name, errForeignRow)
	}
	values := make([]any, len(t.columns))
	for i, c := range t.columns {
		var err error
		values[i], err = toGo(fields[c.field], &t.selected[c.field].Type)
		if err != nil {
			return nil, fmt.Errorf("column %q of %s: %w", c.name, t.relation.Name, err)
		}
	}
	return values, nil
}

// unpackExactly reports whether row is a tuple of just so many fields. value.Unpack checks nothing, because a
// pipeline calls it for each record, and it panics where a string ends too soon. Here the string is the caller's.
func unpackExactly(row string, fields []value.Value) (ok bool) {
	defer func() {
		if recover() != nil {
			ok = false
		}
	}()
	value.Unpack(row, fields)
	packed := make([]byte, 0, len(row))
	for _, field := range fields {
		packed = value.Pack(packed, field)
	}
	return string(packed) == row
}

// toGo converts what Type.Decode gave for a column. It copies text, so that a value
// that is kept does not hold the rows of a whole probe in memory.
func toGo(v value.Value, typ *pg.Type) (any, error) {
	if v.IsNull() {
		return nil, nil
	}
	switch typ.Class {
	case pg.Bool:
		return v.IsTrue(), expectKind(v, value.Bool)
	case pg.Int:
		n, _, _ := v.Small()
		return n, expectKind(v, value.Number)
	case pg.Float:
		f, err := strconv.ParseFloat(v.Text(), 8*typ.Size)
		if typ.Size == 4 {
			return float32(f), err
		}
		return f, err
	case pg.Numeric:
		return strings.Clone(v.Text()), nil
	case pg.Bytea:
		return []byte(v.Str()), expectKind(v, value.Bytes)
	case pg.JSON, pg.JSONB:
		return json.RawMessage(v.AppendJSON(nil)), nil
	case pg.Date, pg.Timestamp, pg.Timestamptz:
		return toTime(v)
	}
	return strings.Clone(v.Str()), expectKind(v, value.String)
}

func expectKind(v value.Value, kind value.Kind) error {
	if v.Kind() != kind {
		return errForeignRow
	}
	return nil
}

func toTime(v value.Value) (any, error) {
	switch {
	case !v.IsTime(): // Type.Decode gives text for a time that is out of range
		return nil, fmt.Errorf("%v cannot be read as a time", v)
	case v.Micros() == value.Infinity || v.Micros() == value.NegInfinity:
		return v.Text(), nil
	}
	return time.UnixMicro(v.Micros()).UTC(), nil
}
