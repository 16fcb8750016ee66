package textfile

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func TestEncodings(t *testing.T) {
	tests := []struct{ name, in, want string }{
		{"empty", "", ""},
		{"short", "a", "a"},
		{"UTF-8", "aé😀\r\n", "aé😀\r\n"},
		{"UTF-8 with a mark", "\xef\xbb\xbfaé", "aé"},
		{"only a mark", "\xef\xbb\xbf", ""},
		{"broken UTF-8", "caf\xe9 \x00", "caf\xe9 \x00"},
		{"broken UTF-8 after a mark", "\xef\xbb\xbfcaf\xe9", "caf\xe9"},
		{"UTF-16LE", "\xff\xfea\x00\x3d\xd8\x00\xde", "a😀"},
		{"UTF-16BE", "\xfe\xff\x00a\xd8\x3d\xde\x00", "a😀"},
		{"UTF-16LE without a mark", "a\x00b\x00\xac\x20", "ab€"},
		{"UTF-16BE without a mark", "\x00a\x00b\x20\xac", "ab€"},
		{"UTF-16 cut short", "\xff\xfea\x00b", "a\ufffd"},
		{"only a UTF-16 mark", "\xff\xfe", ""},
		{"UTF-32LE", "\xff\xfe\x00\x00a\x00\x00\x00\x00\xf6\x01\x00", "a😀"},
		{"UTF-32BE", "\x00\x00\xfe\xff\x00\x00\x00a\x00\x01\xf6\x00", "a😀"},
		{"one NUL", "a\x00bc", "a\x00bc"},
		{"longer than the buffers", "\xff\xfe" + strings.Repeat("\xac\x20", 9000), strings.Repeat("€", 9000)},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			for _, source := range []io.Reader{strings.NewReader(tt.in), iotest.OneByteReader(strings.NewReader(tt.in))} {
				if got, err := io.ReadAll(NewReader(source)); string(got) != tt.want || err != nil {
					t.Errorf("got %q, %v; want %q", got, err, tt.want)
				}
			}
		})
	}
}

func TestAnErrorInTheFirstBytesIsKept(t *testing.T) {
	source := iotest.TimeoutReader(iotest.OneByteReader(strings.NewReader("abcdef")))
	if got, err := io.ReadAll(NewReader(source)); string(got) != "a" || !errors.Is(err, iotest.ErrTimeout) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestALineArrivesBeforeTheEnd(t *testing.T) {
	r, w := io.Pipe()
	defer r.Close()
	go func() { _, _ = w.Write([]byte("\xff\xfe{\x00}\x00\n\x00")) }()
	got := make([]byte, 3)
	if _, err := io.ReadFull(NewReader(r), got); string(got) != "{}\n" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}
