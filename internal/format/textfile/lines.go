package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"io"
)

const utf8Mark = "\xef\xbb\xbf"

// Lines reads a file as NewReader does, and splits it at LF, CRLF or CR.
type Lines struct {
	text    *bufio.Reader
	limit   int
	afterCR bool // an LF that comes next belongs to the line before
}

// NewLines returns a reader of lines of at most limit bytes.
func NewLines(r io.Reader, limit int) *Lines {
	return &Lines{text: bufio.NewReaderSize(NewReader(r), 64<<10), limit: limit}
}

// Next returns the next line, which is the caller's to keep, without its end or the byte order mark that a joined
// file leaves. Of a line over the limit it returns just the length, as omitted. The last line comes with io.EOF.
func (l *Lines) Next() (line []byte, omitted int64, err error) {
	var parts [][]byte // joined once, since a growing slice would leave several times its size as garbage
	var length int64
	for ended := false; !ended; {
		if _, err = l.text.Peek(1); err != nil {
			break
		}
		var part []byte
		part, ended = l.take()
		length += int64(len(part))
		if length > int64(l.limit+len(utf8Mark)) {
			parts = nil
		} else {
			parts = append(parts, bytes.Clone(part))
		}
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, 0, err
	}
	line = bytes.TrimPrefix(bytes.Join(parts, nil), []byte(utf8Mark))
	if len(line) > l.limit || parts == nil {
		return nil, length, err
	}
	return line, 0, err
}

// take uses up the buffer as far as the end of a line. The part is valid until the next read.
func (l *Lines) take() (part []byte, ended bool) {
	part, _ = l.text.Peek(l.text.Buffered())
	used := len(part)
	end := bytes.IndexAny(part, "\r\n")
	switch {
	case l.afterCR && part[0] == '\n':
		part = nil
		used = 1
		l.afterCR = false
	case end < 0:
		l.afterCR = false
	default:
		l.afterCR = part[end] == '\r'
		part = part[:end]
		used = end + 1
		ended = true
	}
	_, _ = l.text.Discard(used) // cannot fail: the bytes are in the buffer
	return part, ended
}

// Buffered reports whether more text has been read already. If not, Next may have to wait.
func (l *Lines) Buffered() bool {
	n := l.text.Buffered()
	return n > 1 || n == 1 && !l.afterCR
}
