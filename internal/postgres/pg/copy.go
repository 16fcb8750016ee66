package pg

import (
	"context"
	"net"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	binaryCopyHeader  = "PGCOPY\n\xFF\r\n\x00" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00" // no flags, no extension
	binaryCopyTrailer = "\xFF\xFF"
)

// CopyIn runs sql, which has one COPY FROM STDIN, and sends it the pieces of data one after another.
// Without data it runs nothing.
func CopyIn(ctx context.Context, conn *pgconn.PgConn, sql string, binary bool, data [][]byte) error {
	if len(data) == 0 {
		return nil
	}
	var header, trailer [][]byte
	if binary {
		header = [][]byte{[]byte(binaryCopyHeader)}
		trailer = [][]byte{[]byte(binaryCopyTrailer)}
	}
	buffers := net.Buffers(slices.Concat(header, data, trailer))
	_, err := conn.CopyFrom(ctx, &buffers, sql)
	return err
}

// Queue adds a statement to a batch, with parameters in text form.
func Queue(batch *pgconn.Batch, sql string, params ...string) {
	var values [][]byte
	for _, param := range params {
		values = append(values, []byte(param))
	}
	batch.ExecParams(sql, values, nil, nil, nil)
}
