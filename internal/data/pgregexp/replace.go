package pgregexp

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

// ErrTooLong says that a result would pass its limit.
var ErrTooLong = errors.New("the result would be too long")

// Replace is regexp_replace(text, pattern, with, 'g'), for a result of at most limit bytes.
func (re *Regexp) Replace(text, with string, limit int) (string, error) {
	re.startBudget(text)
	var out strings.Builder
	copied := 0
	for from := 0; from <= len(text); {
		match := re.find(text, from)
		if match == nil {
			break
		}
		out.WriteString(text[copied:match[0]])
		for rest := with; rest != "" && out.Len() <= limit; {
			var literal string
			var group int
			literal, group, rest = cutReference(rest)
			out.WriteString(literal)
			if group >= 0 && group <= re.Groups() && match[2*group] >= 0 {
				out.WriteString(text[match[2*group]:match[2*group+1]])
			} else {
				re.budget-- // references to nothing take time, but do not bring the limit nearer
			}
		}
		switch {
		case out.Len() > limit:
			return "", ErrTooLong
		case re.budget < 0:
			return "", ErrTooMuchWork
		}
		copied = match[1]
		from = match[1]
		if match[0] == match[1] {
			_, size := utf8.DecodeRuneInString(text[from:])
			from += max(size, 1)
		}
	}
	if out.Len()+len(text)-copied > limit {
		return "", ErrTooLong
	}
	if out.Len() == 0 {
		return text[copied:], nil
	}
	out.WriteString(text[copied:])
	return out.String(), nil
}

// cutReference splits a replacement after its first escape. The group is 0 for the whole match, and -1 for none.
func cutReference(with string) (literal string, group int, rest string) {
	at := strings.IndexByte(with, '\\')
	if at < 0 || at == len(with)-1 {
		return with, -1, ""
	}
	next := with[at+1]
	switch {
	case next == '&':
		return with[:at], 0, with[at+2:]
	case next >= '1' && next <= '9':
		return with[:at], int(next - '0'), with[at+2:]
	case next == '\\':
		return with[:at+1], -1, with[at+2:]
	}
	return with[:at+1], -1, with[at+1:]
}

var dollarReference = regexp.MustCompile(`\$\{?[1-9]`)

// ReplacementWarnings says what in a replacement is unlikely to do what was meant.
func (re *Regexp) ReplacementWarnings(with string) (warnings []string) {
	if re.Groups() > 0 && dollarReference.MatchString(with) {
		warnings = append(warnings, "$1 in a replacement is plain text, as in PostgreSQL; for a group write `\\1`")
	}
	for with != "" {
		var group int
		_, group, with = cutReference(with)
		if group > re.Groups() {
			warnings = append(warnings, fmt.Sprintf(`the pattern has no group %d, so \%[1]d gives nothing`, group))
		}
		warnings = append(warnings, re.GroupWarnings(group)...)
	}
	return warnings
}
