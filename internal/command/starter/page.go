package starter

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/enrichd/enrichd/internal/util/printable"
)

// A page is YAML that is being written. Names reach it only through scalar, text and comment.
type page struct {
	lines []string
	todos []string
}

func (p *page) String() string { return strings.Join(p.lines, "\n") + "\n" }

func (p *page) line(level int, yaml string) {
	p.lines = append(p.lines, strings.Repeat("  ", level)+yaml)
}

// optional writes a key that has a value.
func (p *page) optional(level int, key, value string) {
	if value != "" {
		p.line(level, key+": "+text(value))
	}
}

// note adds a comment to the last line.
func (p *page) note(comment string) {
	if comment != "" {
		p.lines[len(p.lines)-1] += " # " + printable.Escape(comment)
	}
}

func (p *page) comment(level int, comment string) { p.line(level, "# "+printable.Escape(comment)) }

func (p *page) todo(level int, comment string) {
	p.comment(level, "TODO: "+comment)
	p.todos = append(p.todos, fmt.Sprintf("line %d: %s", len(p.lines), printable.Escape(comment)))
}

// text spells a value, in which the loader would expand variables.
func text(s string) string { return scalar(strings.ReplaceAll(s, "${", "$${")) }

// scalar spells a string so that any reader of YAML gets it back, in a block mapping or sequence.
func scalar(s string) string {
	plain := regexp.MustCompile(`^[\pL_][\pL\pN_.()/@-]*(:[\pL\pN/][\pL\pN_./@-]*)*$`)
	special := regexp.MustCompile(`^(?i:null|true|false|yes|no|on|off|y|n)$`)
	switch {
	case plain.MatchString(s) && !special.MatchString(s):
		return s
	case printable.Escape(s) == s && strings.Contains(s, `"`):
		return "'" + strings.ReplaceAll(s, "'", "''") + "'"
	}
	return strconv.Quote(s) // each of Go's escapes is YAML's too
}
