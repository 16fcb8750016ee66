package config

import (
	"bytes"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/goccy/go-yaml/token"

	"github.com/enrichd/enrichd/internal/format/textfile"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

const maxFileSize = bytesize.MiB

// A source is the text of a file, and where its tokens lie in it.
type source struct {
	file  string
	text  []rune
	lines []int // the offset in text of each line
	spans map[*token.Token]span
}

// A span is the half-open range of a token in source.text.
type span struct{ start, end int }

var (
	lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

	// YAML allows tabs on an empty line and before a comment, but the lexer does not.
	emptyLineIndent = regexp.MustCompile(`(?m)^[ \t]+(#|$)`)
)

// decode turns the file's bytes into text with LF line ends, or returns nil after a fault.
func (r *reader) decode(data []byte) *source {
	decoded, err := io.ReadAll(io.LimitReader(textfile.NewReader(bytes.NewReader(data)), maxFileSize+1))
	if max(len(data), len(decoded)) > maxFileSize {
		r.fault(Position{File: r.file},
			"the file is larger than %s; is it a pipeline file?", bytesize.Format(maxFileSize))
		return nil
	}
	if err != nil {
		r.fault(Position{File: r.file}, "cannot read the file: %v", err)
		return nil
	}
	text := lineEnds.Replace(string(decoded))
	text = strings.ReplaceAll(text, "\n\ufeff", "\n") // the byte order marks of files that were concatenated
	text = emptyLineIndent.ReplaceAllStringFunc(text, func(s string) string {
		return strings.ReplaceAll(s, "\t", " ")
	})
	src := &source{file: r.file, text: []rune(text), lines: []int{0}}
	for i, c := range src.text {
		switch {
		case c == '\n':
			src.lines = append(src.lines, i+1)
		case c == utf8.RuneError:
			r.fault(src.position(i),
				"this character is damaged or in a legacy code page such as Windows-1252; save the file as UTF-8")
			return nil
		case unicode.IsControl(c) && c != '\t':
			r.fault(src.position(i), "the control character %U is not allowed; is this a text file?", c)
			return nil
		}
	}
	return src
}

func (s *source) position(offset int) Position {
	line, _ := slices.BinarySearch(s.lines, offset+1)
	return Position{s.file, line, offset - s.lines[line-1] + 1}
}

// line returns the text of a line, or nothing if there is no such line.
func (s *source) line(number int) []rune {
	if number < 1 || number > len(s.lines) {
		return nil
	}
	rest := s.text[s.lines[number-1]:]
	if end := slices.Index(rest, '\n'); end >= 0 {
		return rest[:end]
	}
	return rest
}

// at returns the place of a token.
func (s *source) at(tk *token.Token) Position {
	if sp, ok := s.spans[tk]; ok {
		return s.position(sp.start)
	}
	if tk == nil || tk.Position == nil {
		return Position{File: s.file}
	}
	return Position{s.file, max(tk.Position.Line, 1), max(tk.Position.Column, 1)}
}
