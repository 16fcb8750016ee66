// Package jsonscan validates and steps through JSON text (RFC 8259) without building anything.
//
// Its functions take the text and an index and return the index after what they scanned. A negative
// result is a failure, which they all hand up unchanged and [Failure] turns into an error. Bytes that
// are not UTF-8 are accepted: they matter only in a value that is stored.
package jsonscan

import (
	"errors"
	"fmt"
	"math/bits"
	"unicode/utf8"
)

// MaxDepth is the deepest nesting of objects and arrays that is accepted.
const MaxDepth = 200

// ErrTooDeep reports nesting beyond MaxDepth.
var ErrTooDeep = errors.New("nested more than 200 levels deep")

// TooDeep is the failure for nesting beyond MaxDepth.
const TooDeep = -1

// Unexpected is the failure for a wrong or missing byte at index i.
func Unexpected(i int) int { return -2 - i }

// Failure explains a negative result for the text s.
func Failure(s string, result int) error {
	i := -2 - result
	switch {
	case result == TooDeep:
		return ErrTooDeep
	case i >= len(s):
		return fmt.Errorf("invalid JSON: it ends too early, after %d bytes", len(s))
	}
	_, size := utf8.DecodeRuneInString(s[i:])
	return fmt.Errorf("invalid JSON: unexpected %q at byte %d%s", s[i:i+size], i+1, hint(s[:i], s[i:]))
}

// Validate returns the one value that s holds, without the white space around it.
func Validate(s string) (string, error) {
	start := Space(s, 0)
	end := Value(s, start, 0)
	if err := Finish(s, end); err != nil {
		return "", err
	}
	return s[start:end], nil
}

// Finish checks the result of scanning a top-level value: it is no failure, and nothing follows.
func Finish(s string, end int) error {
	if end >= 0 {
		end = Space(s, end)
		if end == len(s) {
			return nil
		}
		end = Unexpected(end)
	}
	return Failure(s, end)
}

// Space skips white space.
func Space(s string, i int) int {
	for ; i < len(s) && s[i] <= ' '; i++ {
		if s[i] == ' ' { // the usual one, which a switch would test last
			continue
		}
		if s[i] != '\n' && s[i] != '\t' && s[i] != '\r' {
			break
		}
	}
	return i
}

// At reports whether s has the byte c at index i.
func At(s string, i int, c byte) bool { return uint(i) < uint(len(s)) && s[i] == c }

// Value scans the value at i, which lies inside depth objects or arrays.
func Value(s string, i, depth int) int {
	if i >= len(s) {
		return Unexpected(i)
	}
	switch s[i] {
	case '"':
		end, _ := String(s, i)
		return end
	case '{':
		return container(s, i, depth+1, '}')
	case '[':
		return container(s, i, depth+1, ']')
	case 't':
		return word(s, i, "true")
	case 'f':
		return word(s, i, "false")
	case 'n':
		return word(s, i, "null")
	}
	return number(s, i)
}

func container(s string, i, depth int, closer byte) int {
	if depth > MaxDepth {
		return TooDeep
	}
	i = Space(s, i+1)
	if At(s, i, closer) {
		return i + 1
	}
	for more := true; more; {
		if closer == '}' {
			i, _ = String(s, i)
			i = Colon(s, i)
			if i < 0 {
				return i
			}
		}
		i, more = Next(s, Value(s, i, depth), closer)
	}
	return i
}

// Colon scans from the end of a member's name to the start of its value.
func Colon(s string, i int) int {
	if i < 0 {
		return i
	}
	i = Space(s, i)
	if !At(s, i, ':') {
		return Unexpected(i)
	}
	return Space(s, i+1)
}

// Next scans from the end of a member or element to the start of the next, or past the closing bracket.
func Next(s string, i int, closer byte) (next int, more bool) {
	if i < 0 {
		return i, false
	}
	i = Space(s, i)
	switch {
	case At(s, i, ','):
		return Space(s, i+1), true
	case At(s, i, closer):
		return i + 1, false
	}
	return Unexpected(i), false
}

// String scans the string at i, and reports whether it has escapes.
func String(s string, i int) (end int, escaped bool) {
	if !At(s, i, '"') {
		return Unexpected(i), false
	}
	for i++; ; i++ {
		i = plain(s, i)
		switch {
		case i >= len(s) || s[i] < ' ':
			return Unexpected(i), false
		case s[i] == '"':
			return i + 1, escaped
		}
		escaped = true
		i++
		if i >= len(s) {
			return Unexpected(i), false
		}
		switch s[i] {
		case '"', '\\', '/', 'b', 'f', 'n', 'r', 't':
		case 'u':
			if hex4(s[i+1:]) < 0 {
				return Unexpected(i), false
			}
			i += 4
		default:
			return Unexpected(i), false
		}
	}
}

// plain skips to the next quote, backslash or control character, eight bytes at a time.
func plain(s string, i int) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	for ; i+8 <= len(s); i += 8 {
		b := s[i : i+8]
		w := uint64(b[0]) | uint64(b[1])<<8 | uint64(b[2])<<16 | uint64(b[3])<<24 |
			uint64(b[4])<<32 | uint64(b[5])<<40 | uint64(b[6])<<48 | uint64(b[7])<<56
		// The XOR makes a zero of each byte that is sought, and each subtraction then borrows into the high bit
		// of the first byte that is too small. Bytes whose high bit was set before are masked out.
		quotes := (w ^ ones*'"') - ones
		backslashes := (w ^ ones*'\\') - ones
		controls := w - ones*' '
		found := (quotes | backslashes | controls) &^ w & highs
		if found != 0 {
			return i + bits.TrailingZeros64(found)/8
		}
	}
	for ; i < len(s); i++ {
		if c := s[i]; c == '"' || c == '\\' || c < ' ' {
			break
		}
	}
	return i
}

func word(s string, i int, w string) int {
	for j := range len(w) {
		if !At(s, i+j, w[j]) {
			return Unexpected(i + j)
		}
	}
	return i + len(w)
}

// SmallNumber scans a number of up to 18 digits without an exponent, which is n / 10^scale.
// For anything else the end is negative.
func SmallNumber(s string, i int) (n int64, scale, end int) {
	negative := At(s, i, '-')
	if negative {
		i++
	}
	start := i
	for ; i < len(s) && s[i]-'0' < 10; i++ {
		n = n*10 + int64(s[i]-'0')
	}
	whole := i - start
	if At(s, i, '.') {
		for i++; i < len(s) && s[i]-'0' < 10; i++ {
			n = n*10 + int64(s[i]-'0')
			scale++
		}
	}
	leadingZero := whole > 1 && s[start] == '0'
	if whole == 0 || leadingZero || s[i-1] == '.' { // not JSON
		return 0, 0, Unexpected(i)
	}
	hasExponent := i < len(s) && s[i]|0x20 == 'e'
	if hasExponent || whole+scale > 18 {
		return 0, 0, Unexpected(i)
	}
	if negative {
		n = -n
	}
	return n, scale, i
}

func number(s string, i int) int {
	if At(s, i, '-') {
		i++
	}
	if At(s, i, '0') {
		i++
	} else {
		i = digits(s, i)
	}
	if At(s, i, '.') {
		i = digits(s, i+1)
	}
	if At(s, i, 'e') || At(s, i, 'E') {
		i++
		if At(s, i, '+') || At(s, i, '-') {
			i++
		}
		i = digits(s, i)
	}
	return i
}

func digits(s string, start int) int {
	i := start
	for i < len(s) && s[i]-'0' < 10 {
		i++
	}
	if i == start {
		return Unexpected(i)
	}
	return i
}
