// Package pgregexp matches PostgreSQL's regular expressions with Go's engine, which takes linear time for a search.
//
// The two differ in more than spelling. PostgreSQL takes the longest match, or the shortest if the pattern's first
// quantifier is lazy, where Go takes the first that backtracking would find. Its dot matches a line end, and it
// replaces an empty match that follows another match. This package does as PostgreSQL does under COLLATE "C".
// What Go's engine cannot do is an error, and what it may do otherwise is a warning.
package pgregexp

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"strings"
	"unicode/utf8"
)

// A Regexp is a compiled pattern. One goroutine uses it at a time.
type Regexp struct {
	// Warnings say where a result may differ from PostgreSQL's.
	Warnings []string

	first    searcher
	shortest *shortener // nil unless the pattern prefers the shortest match
	toEnd    searcher   // with shortest: matches the pattern and then the last character of the text
	unsure   map[int]bool
	budget   int // the characters that the searches of the present call may still read
}

const maxPattern = 16 << 10

// Compile reads a pattern.
func Compile(pattern string) (*Regexp, error) {
	if len(pattern) > maxPattern || !utf8.ValidString(pattern) {
		return nil, errors.New("a pattern must be valid UTF-8 of at most 16 KiB")
	}
	t := translator{rest: pattern, unsure: map[int]bool{}}
	whole := t.pattern()
	if t.err != nil {
		return nil, t.err
	}
	re := &Regexp{Warnings: t.warnings, unsure: t.unsure}
	var err error
	re.first, err = newSearcher(whole.text, whole.prefers != shorter, t.looksBack)
	if err == nil && whole.prefers == shorter {
		re.toEnd, err = newSearcher(whole.text+`(?s:.)\z`, false, t.looksBack)
		if err == nil {
			re.shortest, err = newShortener(whole.text)
		}
	}
	if cause, ok := errors.AsType[*syntax.Error](err); ok { // which would quote the translation
		return nil, errors.New(cause.Code.String())
	}
	return re, err
}

// Groups returns the number of capturing groups.
func (re *Regexp) Groups() int { return re.first.plain.NumSubexp() }

// GroupWarnings says why the text of a group may differ from PostgreSQL's, if it may.
func (re *Regexp) GroupWarnings(group int) []string {
	if !re.unsure[group] {
		return nil
	}
	return []string{fmt.Sprintf("group %d is repeated and may be empty or vary in length, so PostgreSQL may give "+
		"it another of the repeats; write ((?:...)+) to take them all", group)}
}

// Extract is substring(text from pattern): the first group, or the match if the pattern has no group.
func (re *Regexp) Extract(text string) (part string, found bool, err error) {
	re.startBudget(text)
	match := re.find(text, 0)
	if re.budget < 0 {
		return "", false, ErrTooMuchWork
	}
	group := min(1, re.Groups())
	if match == nil || match[2*group] < 0 {
		return "", false, nil
	}
	return text[match[2*group]:match[2*group+1]], true, nil
}

// ErrTooMuchWork stops a pattern such as a*b|a, for which each of many searches reads the rest of a long text.
var ErrTooMuchWork = errors.New("the pattern needs too much work for this text")

func (re *Regexp) startBudget(text string) { re.budget = 1<<22 + 8*len(text) }

// find returns the bounds of the first match that starts at from or later, and of its groups; or nil.
func (re *Regexp) find(text string, from int) []int {
	match := re.first.find(text, from, &re.budget)
	if match == nil || re.shortest == nil {
		return match
	}
	end := re.shortest.end(text, match[0], match[1])
	if end == match[1] {
		return match
	}
	_, size := utf8.DecodeRuneInString(text[end:]) // $ and \y must see the character after the match
	match = re.toEnd.find(text[:end+size], match[0], &re.budget)
	match[1] = end
	return match
}

// A searcher searches from any place of a text, which Go's own functions do not offer.
type searcher struct {
	plain *regexp.Regexp
	// behind matches a character and then the pattern, so that ^ and \y see what comes before the place.
	// It is nil if the pattern has nothing of the kind.
	behind *regexp.Regexp
}

func newSearcher(pattern string, longest, looksBack bool) (s searcher, err error) {
	compile := func(pattern string) (*regexp.Regexp, error) {
		re, err := regexp.Compile(pattern)
		if err == nil && longest {
			re.Longest()
		}
		return re, err
	}
	s.plain, err = compile(pattern)
	if err == nil && looksBack {
		s.behind, err = compile("(?s:.)(" + pattern + ")")
	}
	return s, err
}

func (s searcher) find(text string, from int, budget *int) []int {
	re := s.plain
	if from > 0 && s.behind != nil {
		_, size := utf8.DecodeLastRuneInString(text[:from])
		from -= size
		re = s.behind
	}
	var match []int
	const short = 1024 // even a search from each of so many characters is quick, so they need no counting
	if len(text)-from <= short {
		match = re.FindStringSubmatchIndex(text[from:])
	} else {
		reader := strings.NewReader(text[from:])
		match = re.FindReaderSubmatchIndex(reader)
		*budget -= len(text) - from - reader.Len()
	}
	for i := range match {
		if match[i] >= 0 {
			match[i] += from
		}
	}
	if match != nil && re == s.behind {
		return match[2:]
	}
	return match
}
