package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

const gzipMagic = "\x1f\x8b"

// binaries lists the files that are most often given in place of text, by their first bytes.
var binaries = [...]struct{ magic, kind string }{
	{gzipMagic, "a gzip file that is packed twice or cut short"},
	{"PK\x03\x04", "a zip archive or an Office document"},
	{"\x28\xb5\x2f\xfd", "a zstd file"},
	{"\xfd7zX", "an xz file"},
	{"BZh9", "a bzip2 file"},
	{"PAR1", "a Parquet file"},
	{"Obj\x01", "an Avro container file"},
}

// binaryKind names the kind of a file that starts with head, or returns "".
func binaryKind(head []byte) string {
	for _, b := range binaries {
		if bytes.HasPrefix(head, []byte(b.magic)) {
			return b.kind
		}
	}
	return ""
}

// A gzipReader says what its errors are about.
type gzipReader struct{ io.Reader }

func (r gzipReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = damaged(err)
	}
	return n, err
}

func damaged(err error) error { return fmt.Errorf("the gzip file is damaged or cut short: %w", err) }
