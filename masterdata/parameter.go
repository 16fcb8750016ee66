package masterdata

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/sqltext"
)

// A key with values starts with a byte for each parameter: the index of its form, or nullForm.
// The key's columns follow, and then the parameters that are not null, as parts of a key.

const nullForm = 0xFF

// validAt is the name of the value of ValidAt, which no @name can be.
const validAt = ""

// A parameter is a value of the record in one of the types that the SQL takes it in.
//
// In `lo <= @x` with an integer column, 1.5 must not be rounded. But to send all values as numeric would keep the
// column's index from serving any. So a value takes the first form that holds it, however it is spelled, and keys
// whose forms differ go in different statements.
type parameter struct {
	name  string
	place int // among the values that follow the key's
	zone  *time.Location
	forms []keyPart // the inferred type, and then wider ones
}

var (
	bigintType    = pg.Builtin(pgtype.Int8OID, "bigint", -1)
	numericType   = pg.Builtin(pgtype.NumericOID, "numeric", -1)
	doubleType    = pg.Builtin(pgtype.Float8OID, "double precision", -1)
	timestampType = pg.Builtin(pgtype.TimestampOID, "timestamp", -1)
)

func newParameter(use sqltext.Use, inferred pg.Type) parameter {
	p := parameter{name: use.Name}
	types := []pg.Type{inferred}
	switch {
	case inferred.Class == pg.Int:
		types = append(types, bigintType, numericType)
	case inferred.OID == pgtype.Float4OID:
		types = append(types, doubleType)
	case inferred.Class == pg.Date && use.Cast != "date":
		types = append(types, timestampType)
	case inferred.Class == pg.Array && inferred.Elem.Class == pg.Int:
		numbers := pg.Builtin(pgtype.NumericArrayOID, "numeric[]", -1)
		numbers.Class = pg.Array
		numbers.Elem = &numericType
		types = append(types, numbers)
	}
	for _, typ := range types {
		p.forms = append(p.forms, newKeyPart(&pg.Column{Type: typ}, 0, nil))
	}
	return p
}

func (p *parameter) isLike(other parameter) bool {
	return p.name == other.name && p.forms[0].typ.OID == other.forms[0].typ.OID && len(p.forms) == len(other.forms)
}

// fit returns a value in the first form that holds it.
func (p *parameter) fit(v value.Value) (fitted value.Value, form int, err error) {
	if p.name == validAt && p.forms[0].typ.Class == pg.Timestamp {
		return latestWallClock(v, p.zone), 0, nil
	}
	if err := p.forms[0].typ.CheckKey(v); err != nil {
		return v, 0, err
	}
	widest := len(p.forms) - 1
	if widest > 0 && p.needsWidest(v) {
		form = widest
	}
	for ; ; form++ {
		fitted, err = p.forms[form].typ.Fit(v, p.zone)
		if form == widest || !errors.Is(err, pg.ErrCannotHold) {
			return fitted, form, err
		}
	}
}

// needsWidest reports whether the inferred type would take a value, but lose some of it.
func (p *parameter) needsWidest(v value.Value) bool {
	if p.forms[0].typ.Class != pg.Date {
		return false
	}
	t, err := timestampType.Fit(v, p.zone)
	return err == nil && t.IsTime() && t.To(value.Date, p.zone).Micros() != t.Micros()
}

// latestWallClock returns the latest local time that stands for an instant no later than this one. Where the clocks go
// back, a repeated local time stands for its second turn, so during the first none of those has come yet.
func latestWallClock(instant value.Value, zone *time.Location) value.Value {
	local := instant.To(value.LocalTime, zone)
	if local.To(value.Time, zone).Micros() <= instant.Micros() {
		return local
	}
	_, change := time.UnixMicro(instant.Micros()).In(zone).ZoneBounds()
	firstRepeated := value.OfMicros(value.Time, change.UnixMicro()).To(value.LocalTime, zone)
	return value.OfMicros(value.LocalTime, firstRepeated.Micros()-1)
}

func (m *match) keyForm() (form string) {
	for _, p := range m.parameters {
		form += fmt.Sprintf("@%s %s %d,", p.name, p.forms[0].typ.Cast, len(p.forms))
	}
	return form
}

// usualForms are those of a key whose values all have the inferred types.
func (m *match) usualForms() string { return strings.Repeat("\x00", len(m.parameters)) }

// formsOf returns the forms of the query that takes a key. A null goes in any.
func (m *match) formsOf(key string) (forms string, ok bool) {
	if len(key) < len(m.parameters) {
		return "", false
	}
	forms = strings.ReplaceAll(key[:len(m.parameters)], "\xFF", "\x00")
	for i := range m.parameters {
		if int(forms[i]) >= len(m.parameters[i].forms) {
			return "", false
		}
	}
	return forms, true
}

// parts returns what a query takes an array for: the key's columns, and the parameters in some forms.
func (t *table) parts(forms string) []keyPart {
	parts := slices.Clone(t.key)
	for i, p := range t.match.parameters {
		parts = append(parts, p.forms[forms[i]])
	}
	return parts
}

func (t *table) appendKeyWithValues(dst []byte, values []value.Value) (_ []byte, possible bool, err error) {
	parameters := t.match.parameters
	start := len(dst)
	for range parameters {
		dst = append(dst, nullForm)
	}
	dst, possible, err = t.appendColumns(dst, values, false)
	if err != nil {
		return dst, false, err
	}
	for i := range parameters {
		p := &parameters[i]
		v, form, err := p.fit(values[len(t.key)+p.place])
		if err != nil {
			return dst, false, fmt.Errorf("@%s: %w", p.name, err)
		}
		if !v.IsNull() {
			dst[start+i] = byte(form)
			dst = p.forms[form].append(dst, v, i == len(parameters)-1)
		}
	}
	return dst, possible, nil
}

// matchArrays is keyArrays for keys that have the same forms.
func (t *table) matchArrays(forms string, keys []string) ([][]byte, error) {
	const nullElement = math.MaxUint32 // a length of -1
	parts := t.parts(forms)
	arrays := make([][]byte, len(parts))
	for i := range parts {
		oid, _ := parts[i].wireType()
		arrays[i] = newArray(oid, len(keys))
	}
	for _, key := range keys {
		rest := key[len(forms):]
		for i := range parts {
			if i >= len(t.key) && key[i-len(t.key)] == nullForm {
				arrays[i] = binary.BigEndian.AppendUint32(arrays[i], nullElement)
				continue
			}
			var ok bool
			arrays[i], rest, ok = parts[i].appendElement(arrays[i], rest, i == len(parts)-1)
			if !ok {
				return nil, errForeignKey
			}
		}
	}
	return arrays, nil
}
