package store

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// messageColumns are those that dead letters and waiting records share. Key and value come last in a row.
const messageColumns = "pipeline, stream, topic, kafka_partition, kafka_offset, kafka_timestamp, headers, joined"

const (
	copyDeadLettersSQL = bookkeeping + "; copy enrichd.dead_letters (" + messageColumns +
		", reason, detail, key, value) from stdin (format binary)"
	copyWaitingSQL = bookkeeping + "; copy enrichd.waiting (" + messageColumns +
		", lookup, lookup_key, rows_seen, since, due, key, value) from stdin (format binary)"
)

// fetchMessages gets the contents of those messages of dead letters and waiting records that are Unfetched.
func (db *DB) fetchMessages(ctx context.Context, chunks []*Chunk) error {
	var unfetched []*deadletter.Message
	for _, c := range chunks {
		for i := range c.Dead {
			unfetched = appendUnfetched(unfetched, &c.Dead[i].Envelope)
		}
		for i := range c.Rejected {
			unfetched = appendUnfetched(unfetched, &c.Rejected[i].Envelope)
		}
		for i := range c.Waiting {
			unfetched = appendUnfetched(unfetched, &c.Waiting[i].Envelope)
		}
	}
	if unfetched == nil {
		return nil
	}
	return db.fetch(ctx, unfetched)
}

func appendUnfetched(messages []*deadletter.Message, e *deadletter.Envelope) []*deadletter.Message {
	if e.Unfetched {
		messages = append(messages, &e.Message)
	}
	for _, m := range e.Joined {
		if m != nil && m.Unfetched {
			messages = append(messages, m)
		}
	}
	return messages
}

func (db *DB) copyDeadLetters(ctx context.Context, conn *pgconn.PgConn, chunks []*Chunk) error {
	rows := db.newEnvelopeRows(conn)
	for _, c := range chunks {
		for _, letters := range [][]deadletter.Letter{c.Dead, c.Rejected} {
			for i := range letters {
				l := &letters[i]
				detail := rows.storable(l.Detail+l.JoinedWith(), escapeInText)
				if err := rows.add(&l.Envelope, textField(string(l.Reason)), textField(detail)); err != nil {
					return err
				}
			}
		}
	}
	return pg.CopyIn(ctx, conn, copyDeadLettersSQL, true, rows.data)
}

func (db *DB) copyWaiting(ctx context.Context, conn *pgconn.PgConn, chunks []*Chunk) error {
	rows := db.newEnvelopeRows(conn)
	for _, c := range chunks {
		for i := range c.Waiting {
			w := &c.Waiting[i]
			err := rows.add(&w.Envelope,
				textField(w.Lookup),
				textField(w.Key),
				field{&int8Type, value.OfInt(w.RowsSeen)},
				timeField(w.Since),
				timeField(w.Due),
			)
			if err != nil {
				return err
			}
		}
	}
	return pg.CopyIn(ctx, conn, copyWaitingSQL, true, rows.data)
}

// envelopeRows is binary COPY data for enrichd.dead_letters or enrichd.waiting.
type envelopeRows struct {
	pipeline  string
	asciiOnly bool     // the database is not in UTF-8, and a character that it lacks would fail every commit
	data      [][]byte // in pieces, so that keys and values, which may be large, are not copied
}

func (db *DB) newEnvelopeRows(conn *pgconn.PgConn) envelopeRows {
	return envelopeRows{pipeline: db.pipeline, asciiOnly: conn.ParameterStatus("server_encoding") != "UTF8"}
}

// add appends a row: messageColumns, the table's own fields, and the message's key and value.
func (r *envelopeRows) add(e *deadletter.Envelope, own ...field) error {
	var joined value.Value
	if e.Joined != nil {
		encoded, err := json.Marshal(e.Joined)
		if err != nil {
			return err
		}
		joined = value.OfRawJSON(r.storable(value.Borrow(encoded), escapeInJSON))
	}
	shared := []field{
		textField(r.pipeline),
		textField(e.Stream),
		textField(e.Topic),
		{&int4Type, value.OfInt(int64(e.Partition))},
		{&int8Type, value.OfInt(e.Offset)},
		{&timeType, value.OfTimestamp(e.Timestamp)},
		{&jsonbType, value.OfRawJSON(r.storable(e.Headers, escapeInJSON))},
		{&jsonbType, joined},
	}
	head := binary.BigEndian.AppendUint16(nil, uint16(len(shared)+len(own)+2))
	head = appendFields(head, shared)
	head = appendFields(head, own)
	r.data = append(r.data, appendLength(head, e.Key), e.Key, appendLength(nil, e.Value), e.Value)
	return nil
}

// What storable writes before a character's number. In JSON the backslash is doubled, or the server would turn the
// escape back into the character.
const (
	escapeInText = `\u`
	escapeInJSON = `\\u`
)

// storable returns s, with the characters beyond ASCII escaped if the database may lack them.
func (r *envelopeRows) storable(s, escape string) string {
	if !r.asciiOnly {
		return s
	}
	var ascii []byte
	for _, char := range s {
		if char < utf8.RuneSelf {
			ascii = append(ascii, byte(char))
		} else {
			ascii = fmt.Appendf(ascii, "%s%04x", escape, char)
		}
	}
	return string(ascii)
}

var (
	textType  = pg.Builtin(pgtype.TextOID, "text", -1)
	int4Type  = pg.Builtin(pgtype.Int4OID, "integer", -1)
	int8Type  = pg.Builtin(pgtype.Int8OID, "bigint", -1)
	timeType  = pg.Builtin(pgtype.TimestamptzOID, "timestamptz", -1)
	jsonbType = pg.Builtin(pgtype.JSONBOID, "jsonb", -1)
)

type field struct {
	typ   *pg.Type
	value value.Value
}

func textField(s string) field { return field{&textType, value.OfString(s)} }

func timeField(t time.Time) field { return field{&timeType, value.OfMicros(value.Time, t.UnixMicro())} }

func appendFields(dst []byte, fields []field) []byte {
	for _, f := range fields {
		dst = f.typ.AppendBinary(dst, f.value)
	}
	return dst
}

// appendLength appends the length that comes before a field's bytes. nil is NULL.
func appendLength(dst, data []byte) []byte {
	if data == nil {
		return binary.BigEndian.AppendUint32(dst, math.MaxUint32)
	}
	return binary.BigEndian.AppendUint32(dst, uint32(len(data)))
}
