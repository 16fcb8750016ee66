// Package suggest finds the name that a misspelt word was meant to be.
package suggest

import (
	"fmt"
	"strings"
	"unicode"
)

// maxLength bounds the quadratic comparison, since words may come from a message.
const maxLength = 256

// Nearest returns the candidate that word most likely stands for, or false if none is close.
//
// Case and separators are ignored, so that productId finds product_id. Beyond that, about one character
// in three may be wrong, missing, extra or swapped with its neighbour. Failing that, a word of three
// or more characters finds a candidate that starts or ends with it, and the reverse. Of equally good
// candidates the first wins; word itself is never suggested.
func Nearest(word string, candidates []string) (string, bool) {
	w := fold(word)
	if len(w) == 0 || len(w) > maxLength {
		return "", false
	}
	best := ""
	bestCost := 0
	found := false
	for _, candidate := range candidates {
		if candidate == word {
			continue
		}
		if c, ok := cost(w, fold(candidate)); ok && (!found || c < bestCost) {
			best = candidate
			bestCost = c
			found = true
		}
	}
	return best, found
}

// Hint returns the end of a message, such as `; did you mean "price"?`, or "" if nothing is close.
func Hint(word string, candidates []string) string {
	if nearest, ok := Nearest(word, candidates); ok {
		return fmt.Sprintf("; did you mean %q?", nearest)
	}
	return ""
}

func fold(s string) []rune {
	return []rune(strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || unicode.IsSpace(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, s))
}

// cost ranks a pair of folded words, and reports whether they are close at all.
func cost(a, b []rune) (int, bool) {
	if len(a) > len(b) {
		a, b = b, a
	}
	allowed := min((len(b)+1)/3, len(a)/2)
	extra := len(b) - len(a)
	if extra <= allowed {
		if d := distance(a, b); d <= allowed {
			return d, true
		}
	}
	short := string(a)
	long := string(b)
	if len(a) >= 3 && (strings.HasPrefix(long, short) || strings.HasSuffix(long, short)) {
		return maxLength + extra, true // worse than any misspelling
	}
	return 0, false
}

// distance counts the insertions, deletions, substitutions and swaps of neighbours that turn a into b.
func distance(a, b []rune) int {
	older := make([]int, len(b)+1)
	last := make([]int, len(b)+1)
	row := make([]int, len(b)+1)
	for j := range last {
		last[j] = j
	}
	for i := range a {
		row[0] = i + 1
		for j := range b {
			substitute := last[j]
			if a[i] != b[j] {
				substitute++
			}
			row[j+1] = min(substitute, last[j+1]+1, row[j]+1)
			haveNeighbours := i > 0 && j > 0
			if haveNeighbours && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
		older, last, row = last, row, older
	}
	return last[len(b)]
}
