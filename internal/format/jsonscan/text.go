package jsonscan

import (
	"iter"
	"math"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Unquote returns the text of a valid JSON string. Half a surrogate pair becomes the three bytes that
// would encode it, which are not UTF-8: the text is then refused where it is stored, not altered.
func Unquote(quoted string) string {
	s := quoted[1 : len(quoted)-1]
	if strings.IndexByte(s, '\\') < 0 {
		return s
	}
	out := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		if s[i] != '\\' {
			out = append(out, s[i])
			continue
		}
		i++
		if s[i] != 'u' {
			out = append(out, "\"\\/\b\f\n\r\t"[strings.IndexByte(`"\/bfnrt`, s[i])])
			continue
		}
		r, size := escapedRune(s[i-1:])
		i += size - 2
		if utf16.IsSurrogate(r) {
			out = append(out, 0xED, 0x80|byte(r>>6)&0x3F, 0x80|byte(r)&0x3F)
		} else {
			out = utf8.AppendRune(out, r)
		}
	}
	return string(out)
}

// escapedRune reads the \uXXXX at the start of s, and the one after it if they make a pair.
func escapedRune(s string) (r rune, size int) {
	r = hex4(s[2:])
	if utf16.IsSurrogate(r) && strings.HasPrefix(s[6:], `\u`) {
		if pair := utf16.DecodeRune(r, hex4(s[8:])); pair != utf8.RuneError {
			return pair, 12
		}
	}
	return r, 6
}

// HasUnstorableEscape reports whether valid JSON escapes a NUL or half a surrogate pair, which jsonb refuses.
func HasUnstorableEscape(s string) bool {
	for {
		i := strings.IndexByte(s, '\\')
		if i < 0 {
			return false
		}
		size := 2
		if s[i+1] == 'u' {
			var r rune
			r, size = escapedRune(s[i:])
			if r == 0 || utf16.IsSurrogate(r) {
				return true
			}
		}
		s = s[i+size:]
	}
}

func hex4(s string) rune {
	if len(s) < 4 {
		return -1
	}
	n, err := strconv.ParseUint(s[:4], 16, 16)
	if err != nil {
		return -1
	}
	return rune(n)
}

// AppendQuoted appends s as a JSON string. Bytes that are not UTF-8 are kept as they are.
func AppendQuoted(dst []byte, s string) []byte {
	const hex = "0123456789abcdef"
	dst = append(dst, '"')
	for {
		i := plain(s, 0)
		dst = append(dst, s[:i]...)
		if i == len(s) {
			return append(dst, '"')
		}
		if short := strings.IndexByte("\"\\\n\r\t", s[i]); short >= 0 {
			dst = append(dst, '\\', `"\nrt`[short])
		} else {
			dst = append(dst, '\\', 'u', '0', '0', hex[s[i]>>4], hex[s[i]&15])
		}
		s = s[i+1:]
	}
}

// anyDepth lifts MaxDepth for text that is known to be valid: PostgreSQL nests deeper.
const anyDepth = math.MinInt32

// Members yields the names and raw values of a valid object.
func Members(object string) iter.Seq2[string, string] {
	return func(yield func(name, raw string) bool) {
		i := Space(object, 1)
		for more := !At(object, i, '}'); more; {
			nameEnd, _ := String(object, i)
			start := Colon(object, nameEnd)
			end := Value(object, start, anyDepth)
			if !yield(Unquote(object[i:nameEnd]), object[start:end]) {
				return
			}
			i, more = Next(object, end, '}')
		}
	}
}

// Elements yields the raw values of a valid array.
func Elements(array string) iter.Seq[string] {
	return func(yield func(raw string) bool) {
		i := Space(array, 1)
		for more := !At(array, i, ']'); more; {
			end := Value(array, i, anyDepth)
			if !yield(array[i:end]) {
				return
			}
			i, more = Next(array, end, ']')
		}
	}
}
