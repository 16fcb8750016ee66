package jsonscan

import "strings"

// notFinite are the words that Python and others write for the numbers that JSON lacks.
var notFinite = [...]string{"NaN", "Infinity", "-Infinity"}

func notFiniteAt(s string, i int) string {
	for _, word := range notFinite {
		if strings.HasPrefix(s[i:], word) {
			return word
		}
	}
	return ""
}

// FailedAtNotFinite reports whether the result of scanning s is a failure at a bare NaN or Infinity.
func FailedAtNotFinite(s string, result int) bool {
	i := -2 - result
	return i >= 0 && i < len(s) && notFiniteAt(s, i) != ""
}

// AppendFinite appends s with each bare NaN, Infinity and -Infinity as a string if keep is set, and else as null.
// Text that is invalid for another reason stays so.
func AppendFinite(dst []byte, s string, keep bool) []byte {
	copied := 0
	for i := 0; i < len(s); {
		if s[i] == '"' {
			i, _ = String(s, i)
			if i < 0 {
				break
			}
			continue
		}
		word := notFiniteAt(s, i)
		if word == "" || At(s, Space(s, i+len(word)), ':') { // quotes would make a name of the latter
			i++
			continue
		}
		dst = append(dst, s[copied:i]...)
		if keep {
			dst = AppendQuoted(dst, word)
		} else {
			dst = append(dst, "null"...)
		}
		i += len(word)
		copied = i
	}
	return append(dst, s[copied:]...)
}
