package masterdata

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A key is its parts one after another. An integer is 8 bytes that sort as it does. Anything else is
// the text that the server will cast, after its length unless it is the last part.
//
// Waiting records are stored with their keys and a hash of KeyForm, so neither may change.

// signBit is flipped in an integer, so that the bytes of negative ones sort first.
const signBit = 1 << 63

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
func (t *table) exact() bool {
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

func (t *table) KeyForm() (form string) {
	for _, p := range t.key {
		form += pg.Quote(p.column.Name) + " " + p.typ.Cast + ","
	}
	if t.takesValues() {
		form += t.match.keyForm()
	}
	return form
}

func (t *table) AppendKey(dst []byte, values []value.Value) (_ []byte, possible bool, err error) {
	if t.takesValues() {
		return t.appendKeyWithValues(dst, values)
	}
	return t.appendColumns(dst, values, true)
}

// appendColumns appends the parts for the key's columns. atEnd says that nothing will follow them.
func (t *table) appendColumns(dst []byte, values []value.Value, atEnd bool) (_ []byte, possible bool, err error) {
	possible = true
	for i := range t.key {
		p := &t.key[i]
		v := values[p.place]
		err := p.typ.CheckKey(v)
		if err == nil {
			v, err = p.typ.Fit(v, p.zone)
		}
		switch {
		case err == nil && !v.IsNull():
			dst = p.append(dst, v, atEnd && i == len(t.key)-1)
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
		return binary.BigEndian.AppendUint64(dst, uint64(n)^signBit)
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
func (t *table) appendRowKey(dst []byte, fields [][]byte) []byte {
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

// regclassOID is one that pgtype lacks.
const regclassOID = 2205

// cast returns SQL that turns the wire type into one that the column's index compares.
func (p *keyPart) cast() string {
	if p.typ.Class == pg.Int || p.typ.Class == pg.Text {
		_, name := p.wireType()
		return "::" + name
	}
	if p.typ.OID == regclassOID { // its cast from text takes only names, and that from bpchar all that it prints
		return "::bpchar::regclass"
	}
	return "::" + p.typ.Cast
}

var errForeignKey = fmt.Errorf("%w: it was not made for this table", hybridjoin.ErrBadKey)

// keyArrays takes keys apart, and returns an array in PostgreSQL's binary format for each column of the key.
func (t *table) keyArrays(keys []string) ([][]byte, error) {
	arrays := make([][]byte, len(t.key))
	for i := range t.key {
		oid, _ := t.key[i].wireType()
		arrays[i] = newArray(oid, len(keys))
	}
	for _, key := range keys {
		for i := range t.key {
			var ok bool
			arrays[i], key, ok = t.key[i].appendElement(arrays[i], key, i == len(t.key)-1)
			if !ok {
				return nil, errForeignKey
			}
		}
		if key != "" {
			return nil, errForeignKey
		}
	}
	return arrays, nil
}

// newArray returns the header of an array in the binary format, with room for so many integers.
func newArray(elementOID uint32, length int) []byte {
	const dimensions, hasNulls, lowerBound = 1, 0, 1
	array := make([]byte, 0, 20+12*length)
	for _, word := range [...]uint32{dimensions, hasNulls, elementOID, uint32(length), lowerBound} {
		array = binary.BigEndian.AppendUint32(array, word)
	}
	return array
}

// appendElement moves the part with which a key starts to an array. It reports false if the key is too short.
func (p *keyPart) appendElement(array []byte, key string, last bool) (_ []byte, rest string, ok bool) {
	be := binary.BigEndian
	if p.typ.Class == pg.Int {
		if len(key) < 8 {
			return nil, "", false
		}
		array = be.AppendUint32(array, 8)
		return be.AppendUint64(array, be.Uint64([]byte(key[:8]))^signBit), key[8:], true
	}
	size := uint32(len(key))
	if !last {
		if len(key) < 4 {
			return nil, "", false
		}
		size = be.Uint32([]byte(key[:4]))
		key = key[4:]
	}
	if size > uint32(len(key)) {
		return nil, "", false
	}
	array = be.AppendUint32(array, size)
	return append(array, key[:size]...), key[size:], true
}
