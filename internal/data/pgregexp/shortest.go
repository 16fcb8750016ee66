package pgregexp

import (
	"regexp/syntax"
	"unicode/utf8"
)

// A shortener finds the shortest match at a place, for which Go's engine has no mode. It follows all ways through the
// pattern's program at once, a character at a time, until one of them is a match.
type shortener struct {
	program       *syntax.Prog
	visited       []int // by instruction: the last step that reached it
	step          int
	ready, moving []uint32 // instructions
}

func newShortener(pattern string) (*shortener, error) {
	tree, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		return nil, err
	}
	program, err := syntax.Compile(tree.Simplify())
	if err != nil {
		return nil, err
	}
	return &shortener{program: program, visited: make([]int, len(program.Inst))}, nil
}

// end returns where the shortest match from start ends, given that one ends at known.
func (s *shortener) end(text string, start, known int) int {
	before := rune(-1)
	if start > 0 {
		before, _ = utf8.DecodeLastRuneInString(text[:start])
	}
	s.ready = append(s.ready[:0], uint32(s.program.Start))
	for offset, next := range text[start:known] {
		if s.advance(before, next) {
			return start + offset
		}
		before = next
	}
	return known
}

// advance reports whether a match ends between two characters, and else moves over the second.
func (s *shortener) advance(before, next rune) (matched bool) {
	s.step++
	s.moving = s.moving[:0]
	for i := 0; i < len(s.ready); i++ { // it grows by what is reached without reading a character
		at := s.ready[i]
		if s.visited[at] == s.step {
			continue
		}
		s.visited[at] = s.step
		instruction := &s.program.Inst[at]
		switch instruction.Op {
		case syntax.InstMatch:
			return true
		case syntax.InstFail:
		case syntax.InstAlt, syntax.InstAltMatch:
			s.ready = append(s.ready, instruction.Out, instruction.Arg)
		case syntax.InstCapture, syntax.InstNop:
			s.ready = append(s.ready, instruction.Out)
		case syntax.InstEmptyWidth:
			if instruction.MatchEmptyWidth(before, next) {
				s.ready = append(s.ready, instruction.Out)
			}
		default:
			if instruction.MatchRune(next) {
				s.moving = append(s.moving, instruction.Out)
			}
		}
	}
	s.ready, s.moving = s.moving, s.ready
	return false
}
