package warehouse

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"iter"
	"math"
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
	copyDeadLetters = "copy enrichd.dead_letters (" + messageColumns + ", reason, detail, key, value) from stdin (format binary)"
	copyWaiting     = "copy enrichd.waiting (" + messageColumns + ", lookup, lookup_key, rows_seen, since, due, key, value) from stdin (format binary)"
)

var (
	textType  = pg.Builtin(pgtype.TextOID, "text", -1)
	int4Type  = pg.Builtin(pgtype.Int4OID, "integer", -1)
	int8Type  = pg.Builtin(pgtype.Int8OID, "bigint", -1)
	timeType  = pg.Builtin(pgtype.TimestamptzOID, "timestamptz", -1)
	jsonbType = pg.Builtin(pgtype.JSONBOID, "jsonb", -1)
)

// letters yields the chunks' dead letters and waiting records.
func letters(chunks []*Chunk) iter.Seq[*deadletter.Letter] {
	return func(yield func(*deadletter.Letter) bool) {
		for _, c := range chunks {
			for _, list := range [][]deadletter.Letter{c.Dead, c.Rejected, c.Waiting} {
				for i := range list {
					if !yield(&list[i]) {
						return
					}
				}
			}
		}
	}
}

func (db *DB) fetchLetters(ctx context.Context, chunks []*Chunk) error {
	var unfetched []*deadletter.Message
	for l := range letters(chunks) {
		for _, m := range append([]*deadletter.Message{&l.Message}, l.Joined...) {
			if m != nil && m.Unfetched {
				unfetched = append(unfetched, m)
			}
		}
	}
	if unfetched == nil {
		return nil
	}
	return db.Fetch(ctx, unfetched)
}

func (db *DB) copyLetters(ctx context.Context, conn *pgconn.PgConn, chunks []*Chunk) error {
	var dead, waiting [][]byte
	storable := func(s, _ string) string { return s }
	if conn.ParameterStatus("server_encoding") != "UTF8" { // a character that the database lacks would fail every commit
		storable = toASCII
	}
	for l := range letters(chunks) {
		var joined value.Value
		if l.Joined != nil {
			encoded, err := json.Marshal(l.Joined)
			if err != nil {
				return err
			}
			joined = value.OfRawJSON(storable(value.Borrow(encoded), `\\u`))
		}
		fields := []field{
			textField(db.pipeline), textField(l.Stream), textField(l.Topic), {&int4Type, value.OfInt(int64(l.Partition))}, {&int8Type, value.OfInt(l.Offset)},
			{&timeType, value.OfTimestamp(l.Timestamp)}, {&jsonbType, value.OfRawJSON(storable(l.Headers, `\\u`))}, {&jsonbType, joined},
		}
		if w := l.Wait; w != nil {
			waiting = appendLetter(waiting, l, append(fields, textField(w.Lookup), textField(w.Key), field{&int8Type, value.OfInt(w.RowsSeen)},
				field{&timeType, value.OfMicros(value.Time, w.Since.UnixMicro())}, field{&timeType, value.OfMicros(value.Time, w.Due.UnixMicro())}))
		} else {
			dead = appendLetter(dead, l, append(fields, textField(string(l.Reason)), textField(storable(l.Detail+l.JoinedWith(), `\u`))))
		}
	}
	if err := copyIn(ctx, conn, copyDeadLetters, true, dead); err != nil {
		return err
	}
	return copyIn(ctx, conn, copyWaiting, true, waiting)
}

type field struct {
	typ   *pg.Type
	value value.Value
}

func textField(s string) field { return field{&textType, value.OfString(s)} }

// toASCII spells all other characters as the prefix and their number.
func toASCII(s, prefix string) string {
	var ascii []byte
	for _, r := range s {
		if r < utf8.RuneSelf {
			ascii = append(ascii, byte(r))
		} else {
			ascii = fmt.Appendf(ascii, "%s%04x", prefix, r)
		}
	}
	return string(ascii)
}

// appendLetter appends a row in pieces, so that the message, which may be large, is not copied.
func appendLetter(data [][]byte, l *deadletter.Letter, fields []field) [][]byte {
	row := binary.BigEndian.AppendUint16(nil, uint16(len(fields)+2))
	for _, f := range fields {
		row = f.typ.AppendBinary(row, f.value)
	}
	for _, field := range [][]byte{l.Key, l.Value} {
		length := uint32(len(field))
		if field == nil {
			length = math.MaxUint32
		}
		data = append(data, binary.BigEndian.AppendUint32(row, length), field)
		row = nil
	}
	return data
}
