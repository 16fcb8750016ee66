package masterdata

import (
	"bytes"
	"database/sql/driver"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"time"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

func (t *table) EncodeKey(values ...any) (key string, possible bool, err error) {
	if len(values) != len(t.key) {
		return "", false, fmt.Errorf("the key of %s takes one value for each of its columns: got %d, want %d",
			t.relation.Name, len(values), len(t.key))
	}
	converted := make([]value.Value, len(values))
	for i := range t.key {
		p := &t.key[i]
		converted[p.place], err = keyValue(values[p.place], &p.typ)
		if err != nil {
			return "", false, fmt.Errorf("key %s: %w", p.column.Name, err)
		}
	}
	encoded, possible, err := t.AppendKey(nil, converted)
	if !possible {
		return "", false, err
	}
	return value.Borrow(encoded), true, nil
}

// keyValue converts a Go value for a column of the key.
func keyValue(x any, typ *pg.Type) (value.Value, error) {
	v, err := fromGo(x, typ)
	if err != nil {
		return v, err
	}
	// Type.Fit would refuse these too, but with advice that is about the pipeline file.
	if typ.Class == pg.TimeOfDay || holdsTimes(typ) {
		_, err := typ.Fit(v, time.UTC)
		if err != nil {
			return v, fmt.Errorf("%v is not a valid %s; give a time.Time, or a string in ISO 8601", v, typ.Name)
		}
	}
	return v, nil
}

func fromGo(x any, typ *pg.Type) (value.Value, error) {
	reflected := reflect.ValueOf(x)
	isPointer := reflected.Kind() == reflect.Pointer
	if x == nil || isPointer && reflected.IsNil() {
		return value.Value{}, nil
	}
	switch x := x.(type) {
	case time.Time:
		return fromTime(x, typ)
	case json.RawMessage:
		return fromJSON(x)
	case driver.Valuer:
		return fromValuer(x, typ)
	}
	kind := reflected.Kind()
	switch {
	case isPointer:
		return fromGo(reflected.Elem().Interface(), typ)
	case kind == reflect.Bool:
		return value.OfBool(reflected.Bool()), nil
	case kind == reflect.String:
		return value.OfString(reflected.String()), nil
	case reflected.CanInt():
		return value.OfInt(reflected.Int()), nil
	case reflected.CanUint(): // it may be beyond an int64
		number, _ := value.ParseNumber(strconv.FormatUint(reflected.Uint(), 10))
		return number, nil
	case reflected.CanFloat():
		return value.OfFloat(reflected.Float(), reflected.Type().Bits()), nil
	case kind == reflect.Slice && reflected.Type().Elem().Kind() == reflect.Uint8:
		return fromBytes(reflected.Bytes(), typ)
	}
	return value.Value{}, fmt.Errorf("a %T cannot be part of a key; give its text as a string", x)
}

func fromTime(t time.Time, typ *pg.Type) (value.Value, error) {
	kind := value.Time
	seconds := t.Unix()
	if typ.Class == pg.Date || typ.Class == pg.Timestamp || typ.Class == pg.TimeOfDay {
		_, offset := t.Zone()
		kind = value.LocalTime
		seconds += int64(offset)
	}
	micros := seconds*value.Second + int64(t.Nanosecond()/1000)
	overflowed := seconds*value.Second/value.Second != seconds
	if overflowed || !value.InRange(micros) {
		return value.Value{}, fmt.Errorf("%v is not between 4714 BC and the year 290000", t)
	}
	return value.OfMicros(kind, micros), nil
}

func fromJSON(raw json.RawMessage) (value.Value, error) {
	if raw == nil {
		return value.Value{}, nil
	}
	if !json.Valid(raw) {
		return value.Value{}, errors.New("the json.RawMessage is not valid JSON")
	}
	return value.OfJSON(string(bytes.TrimSpace(raw))), nil
}

func fromValuer(valuer driver.Valuer, typ *pg.Type) (value.Value, error) {
	x, err := valuer.Value()
	if err != nil {
		return value.Value{}, err
	}
	if !driver.IsValue(x) { // it could be the Valuer again, without end
		return value.Value{}, fmt.Errorf("the Value method of %T returns a %T, which is not a driver.Value", valuer, x)
	}
	return fromGo(x, typ)
}

func fromBytes(data []byte, typ *pg.Type) (value.Value, error) {
	switch {
	case data == nil:
		return value.Value{}, nil
	case typ.Class != pg.Bytea: // it would be compared as \x and hex digits, and silently match nothing
		return value.Value{}, fmt.Errorf("a []byte is only for bytea, and the column is %s; give a string", typ.Name)
	}
	return value.OfBytes(string(data)), nil
}
