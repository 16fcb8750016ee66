package config

import "fmt"

// A reader collects the faults of one file.
//
// A file passes through four stages: characters (source.go), tokens (lexer.go, tokens.go), a tree
// without aliases (syntax.go, tree.go) and typed values (field.go, scalar.go). Each section has a
// function that puts its values into the Pipeline. A fault in the characters or the syntax ends the
// reading, since whatever followed would be a guess. After any other fault the reading goes on with
// the default.
type reader struct {
	file     string
	faults   Faults
	misspelt bool           // an unknown key was taken for a known one, which therefore only seems to be missing
	seen     map[Fault]bool // an alias leads to the same fault more than once
}

func (r *reader) fault(pos Position, format string, args ...any) {
	f := Fault{pos, fmt.Sprintf(format, args...)}
	if r.seen == nil {
		r.seen = map[Fault]bool{}
	}
	if !r.seen[f] {
		r.seen[f] = true
		r.faults = append(r.faults, f)
	}
}

// document returns the file's root, or nil after a fault that ends the reading.
func (r *reader) document(data []byte) *node {
	src := r.decode(data)
	if src == nil {
		return nil
	}
	body := r.parse(src)
	if body == nil {
		return nil
	}
	b := builder{r: r, src: src, anchors: map[string]anchor{}}
	root := b.build(body)
	if b.weight > maxWeight {
		return nil
	}
	return root
}
