package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/gzip"
)

func packed(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return b.String()
}

func TestLines(t *testing.T) {
	for _, tt := range []struct{ name, in, want string }{
		{"empty", "", ""},
		{"every line end", "a\nb\r\nc\rd", "a|b|c|d"},
		{"blank lines", "a\r\r\n\n\rb\r\n", "a||||b|"},
		{"joined files", "\ufeffa\n\ufeff\r\n\ufeff12345", "a||12345"},
		{"joined UTF-16 files", "\xff\xfea\x00\n\x00\xff\xfeb\x00", "a|b"},
		{"over the limit", "12345\r\n123456\r\n123456789\nz", "12345|6 bytes|9 bytes|z"},
		{"gzip", packed("a\r\n") + packed("b"), "a|b"},
		{"gzip of UTF-16", packed("\xff\xfea\x00\r\x00b\x00"), "a|b"},
		{
			"gzip cut short",
			strings.TrimSuffix(packed("abc\nd"), "\x00"),
			"abc|the gzip file is damaged or cut short: unexpected EOF",
		},
		{"gzip twice", packed(packed("a")), "this is a gzip file that is packed twice or cut short, not text"},
		{"Parquet", "PAR1\x15", "this is a Parquet file, not text"},
	} {
		for _, source := range []io.Reader{strings.NewReader(tt.in), iotest.OneByteReader(strings.NewReader(tt.in))} {
			var got []string
			lines := NewLines(source, 5)
			for more := true; more; {
				line, omitted, err := lines.Next()
				more = err == nil
				if !more && !errors.Is(err, io.EOF) {
					line = []byte(err.Error())
				} else if omitted > 0 {
					line = fmt.Append(nil, omitted, " bytes")
				}
				got = append(got, string(line))
			}
			if got := strings.Join(got, "|"); got != tt.want {
				t.Errorf("%s: got %q, want %q", tt.name, got, tt.want)
			}
		}
	}
}
