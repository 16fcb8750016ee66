// Package textfile reads text files as UTF-8, whichever Unicode encoding an editor or shell gave them.
package textfile

import (
	"bufio"
	"bytes"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// marks lists the byte order marks. That of UTF-32LE starts with that of UTF-16LE, so it comes first.
var marks = []struct {
	bytes    string
	encoding encoding.Encoding // nil for UTF-8
}{
	{utf8Mark, nil},
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

// NewReader streams r as UTF-8 without a byte order mark.
//
// It recognises UTF-8, UTF-16 and UTF-32 by their marks, and UTF-16 without one if the first two
// characters are ASCII or Latin-1. Anything else passes through untouched, broken UTF-8 included, so
// that the caller can say where it is. Broken UTF-16 and UTF-32 read as U+FFFD. Line ends are kept.
// A gzip file is unpacked, and other well-known binary files are an error that names their kind.
// Nothing is read from r before the first Read, which waits for four bytes or the end.
func NewReader(r io.Reader) io.Reader {
	return &reader{source: r}
}

type reader struct {
	source  io.Reader
	decoded io.Reader // nil until the first Read
}

func (r *reader) Read(p []byte) (int, error) {
	if r.decoded == nil {
		r.decoded = decode(r.source, true)
	}
	return r.decoded.Read(p)
}

func decode(source io.Reader, mayUnpack bool) io.Reader {
	buffered := bufio.NewReader(source)
	head, err := buffered.Peek(4)
	if mayUnpack && err == nil && bytes.HasPrefix(head, []byte(gzipMagic)) {
		unpacked, err := gzip.NewReader(buffered)
		if err != nil {
			return failing{damaged(err)}
		}
		return decode(gzipReader{unpacked}, false)
	}
	if kind := binaryKind(head); kind != "" {
		return failing{fmt.Errorf("this is %s, not text", kind)}
	}
	enc, skip := detect(head)
	var rest io.Reader = buffered
	if err != nil {
		// Peek has used the error up, and a terminal reports its end only once.
		rest = io.MultiReader(bytes.NewReader(head[skip:]), failing{err})
	} else {
		_, _ = buffered.Discard(skip) // cannot fail: the bytes are in the buffer
	}
	if enc == nil {
		return rest
	}
	return enc.NewDecoder().Reader(rest)
}

// detect returns the encoding of a file that starts with head, nil for UTF-8, and the length of its mark.
func detect(head []byte) (encoding.Encoding, int) {
	for _, mark := range marks {
		if bytes.HasPrefix(head, []byte(mark.bytes)) {
			return mark.encoding, len(mark.bytes)
		}
	}
	if len(head) < 4 {
		return nil, 0
	}
	// In UTF-16, the high byte of an ASCII or Latin-1 character is zero.
	switch [4]bool{head[0] == 0, head[1] == 0, head[2] == 0, head[3] == 0} {
	case [4]bool{false, true, false, true}:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 0
	case [4]bool{true, false, true, false}:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), 0
	}
	return nil, 0
}

type failing struct{ err error }

func (f failing) Read([]byte) (int, error) { return 0, f.err }
