package warehouse

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/deadletter"
	"github.com/enrichd/enrichd/internal/pg"
	"github.com/enrichd/enrichd/internal/value"
)

const copyDeadLetters = `copy enrichd.dead_letters
	(pipeline, stream, topic, kafka_partition, kafka_offset, kafka_timestamp, headers, reason, detail, key, value) from stdin (format binary)`

var (
	textType  = pg.Builtin(pgtype.TextOID, "text", -1)
	int4Type  = pg.Builtin(pgtype.Int4OID, "integer", -1)
	int8Type  = pg.Builtin(pgtype.Int8OID, "bigint", -1)
	timeType  = pg.Builtin(pgtype.TimestamptzOID, "timestamptz", -1)
	jsonbType = pg.Builtin(pgtype.JSONBOID, "jsonb", -1)
)

func (db *DB) fetchLetters(ctx context.Context, chunks []*Chunk) error {
	var unfetched []*deadletter.Letter
	for _, c := range chunks {
		for _, letters := range [][]deadletter.Letter{c.Dead, c.Rejected} {
			for i := range letters {
				if letters[i].Unfetched {
					unfetched = append(unfetched, &letters[i])
				}
			}
		}
	}
	if unfetched == nil {
		return nil
	}
	return db.Fetch(ctx, unfetched)
}

func (db *DB) copyDeadLetters(ctx context.Context, conn *pgconn.PgConn, chunks []*Chunk) error {
	var data [][]byte
	unicode := conn.ParameterStatus("server_encoding") == "UTF8"
	for _, c := range chunks {
		for _, letters := range [][]deadletter.Letter{c.Dead, c.Rejected} {
			for _, l := range letters {
				if !unicode { // a character that the database lacks would fail every commit
					l.Detail, l.Headers = toASCII(l.Detail, `\u`), toASCII(l.Headers, `\\u`)
				}
				data = db.appendLetter(data, &l)
			}
		}
	}
	return copyIn(ctx, conn, copyDeadLetters, true, data)
}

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
func (db *DB) appendLetter(data [][]byte, l *deadletter.Letter) [][]byte {
	const columns = 11
	row := binary.BigEndian.AppendUint16(nil, columns)
	for _, s := range []string{db.pipeline, l.Stream, l.Topic} {
		row = textType.AppendBinary(row, value.OfString(s))
	}
	row = int4Type.AppendBinary(row, value.OfInt(int64(l.Partition)))
	row = int8Type.AppendBinary(row, value.OfInt(l.Offset))
	row = timeType.AppendBinary(row, value.OfTimestamp(l.Timestamp))
	row = jsonbType.AppendBinary(row, value.OfRawJSON(l.Headers))
	row = textType.AppendBinary(row, value.OfString(string(l.Reason)))
	row = textType.AppendBinary(row, value.OfString(l.Detail))
	for _, field := range [][]byte{l.Key, l.Value} {
		length := uint32(len(field))
		if field == nil {
			length = math.MaxUint32
		}
		data, row = append(data, binary.BigEndian.AppendUint32(row, length), field), nil
	}
	return data
}
