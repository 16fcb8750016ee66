package masterdata

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A key is its parts one after another. An integer is 8 bytes that sort as it does. Anything else is
// the text that the server will cast, after its length unless it is the last part.

// A keyPart is one column of the key.
type keyPart struct {
	column *pg.Column
	typ    pg.Type // without length or precision: a key is compared, never cut or rounded
	place  int     // among the values given to AppendKey
	zone   *time.Location
}

func newKeyPart(column *pg.Column, place int, zone *time.Location) keyPart {
	p := keyPart{column: column, typ: column.Type, place: place, zone: zone}
	p.typ.Typmod = -1
	if p.typ.Elem != nil {
		elem := *p.typ.Elem
		elem.Typmod = -1
		p.typ.Elem = &elem
	}
	return p
}

// exact reports whether two keys are equal in SQL just when their bytes are. Where not, as for citext,
// each spelling is a key of its own and the server says which rows it has.
func (t *Table) exact() bool {
	return !slices.ContainsFunc(t.key, func(p keyPart) bool {
		switch p.typ.Class {
		case pg.Bool, pg.Int, pg.Numeric, pg.Bytea, pg.UUID, pg.Date, pg.Timestamp, pg.Timestamptz:
			return false
		case pg.Text, pg.Char:
			return !p.column.Deterministic
		}
		return true
	})
}

// KeyForm returns a text that differs between tables whose keys, as AppendKey makes them, may differ.
func (t *Table) KeyForm() (form string) {
	for _, p := range t.key {
		form += pg.Quote(p.column.Name) + " " + p.typ.Cast + ","
	}
	return form
}

// AppendKey appends the key that values make, given in the order of the calls of Key. If no row can have it,
// because a value is null or a number that its column cannot hold, possible is false.
func (t *Table) AppendKey(dst []byte, values []value.Value) (_ []byte, possible bool, err error) {
	possible = true
	for i := range t.key {
		p := &t.key[i]
		v, err := p.typ.Fit(values[p.place], p.zone)
		switch {
		case err == nil && !v.IsNull():
			dst = p.append(dst, v, i == len(t.key)-1)
		case err == nil || errors.Is(err, pg.ErrCannotHold):
			possible = false
		default:
			return dst, false, fmt.Errorf("key %s: %w", p.column.Name, err)
		}
	}
	return dst, possible, nil
}

func (p *keyPart) append(dst []byte, v value.Value, last bool) []byte {
	switch {
	case p.typ.Class == pg.Int:
		n, _, _ := v.Small()
		return binary.BigEndian.AppendUint64(dst, uint64(n)^1<<63)
	case p.typ.Class == pg.Char:
		v = value.OfString(strings.TrimRight(v.Str(), " "))
	case v.Kind() == value.Number:
		v = v.Trim()
	}
	if last {
		return v.AppendText(dst)
	}
	at := len(dst)
	dst = v.AppendText(append(dst, 0, 0, 0, 0))
	binary.BigEndian.PutUint32(dst[at:], uint32(len(dst)-at-4))
	return dst
}

// appendRowKey appends the key of a row whose first fields are the key's columns.
func (t *Table) appendRowKey(dst []byte, fields [][]byte) []byte {
	for i := range t.key {
		dst = t.key[i].append(dst, t.key[i].typ.Decode(fields[i]), i == len(t.key)-1)
	}
	return dst
}

// wireType returns the type in which a part travels to the server.
func (p *keyPart) wireType() (oid uint32, name string) {
	if p.typ.Class == pg.Int {
		return pgtype.Int8OID, "int8"
	}
	return pgtype.TextOID, "text"
}

// cast returns SQL that turns the wire type into one that the column's index compares.
func (p *keyPart) cast() string {
	if p.typ.Class == pg.Int || p.typ.Class == pg.Text {
		_, name := p.wireType()
		return "::" + name
	}
	return "::" + p.typ.Cast
}

// keyArrays returns a binary array for each part.
func (t *Table) keyArrays(keys []string) [][]byte {
	be := binary.BigEndian
	arrays := make([][]byte, len(t.key))
	for i := range t.key {
		oid, _ := t.key[i].wireType()
		arrays[i] = make([]byte, 0, 20+12*len(keys))
		for _, word := range [...]uint32{1, 0, oid, uint32(len(keys)), 1} { // dimensions, nulls, type, length, lower bound
			arrays[i] = be.AppendUint32(arrays[i], word)
		}
	}
	for _, key := range keys {
		for i := range t.key {
			size := len(key)
			if t.key[i].typ.Class == pg.Int {
				arrays[i] = be.AppendUint64(be.AppendUint32(arrays[i], 8), be.Uint64([]byte(key[:8]))^1<<63)
				key = key[8:]
				continue
			}
			if i < len(t.key)-1 {
				size = int(be.Uint32([]byte(key[:4])))
				key = key[4:]
			}
			arrays[i], key = append(be.AppendUint32(arrays[i], uint32(size)), key[:size]...), key[size:]
		}
	}
	return arrays
}
