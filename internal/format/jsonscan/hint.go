package jsonscan

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// hint names the usual cause of a failure between two parts of a text, after a semicolon, or returns "".
func hint(before, after string) string {
	c, _ := utf8.DecodeRuneInString(after)
	switch {
	case strings.ContainsRune("'‘’“”„", c):
		return "; JSON needs straight double quotes"
	case c >= utf8.RuneSelf && unicode.IsSpace(c):
		return "; write an ordinary space"
	case (c == '}' || c == ']') && strings.HasSuffix(strings.TrimSpace(before), ","):
		return "; JSON allows no comma before it"
	case strings.HasPrefix(after, "NaN") || strings.HasPrefix(after, "Infinity"):
		return "; JSON has no NaN or Infinity, so write null or a string"
	case strings.HasPrefix(after, "//") || strings.HasPrefix(after, "/*") || c == '#':
		return "; JSON has no comments"
	case !utf8.ValidString(before): // the second byte of a character may look like a backslash
		return "; the text is not UTF-8, and may be in a legacy code page"
	}
	return ""
}
