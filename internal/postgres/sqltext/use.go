package sqltext

import (
	"regexp"
	"strings"
)

// A Use is one occurrence of an @name, and what stands right beside it.
type Use struct {
	Name         string
	Cast         string // the first word of the type that it is cast to, in lower case; "" if it is not cast
	InArithmetic bool   // it is an operand of +, - or *
	BeforeName   bool   // it is compared by order with the next Use, as in @a < @b
}

var (
	cast             = regexp.MustCompile(`(?i)^\s*(?:::|as\s)\s*(?:pg_catalog\.)?"?([^\s"(),:]+)`)
	arithmeticBefore = regexp.MustCompile(`[-+*][\s(]*$`)
	arithmeticAfter  = regexp.MustCompile(`^[\s)]*[-+*]`)
	comparison       = regexp.MustCompile(`(?i)^\s*([<>]=?|between)\s*$`)
)

// Uses returns the occurrences of @names in their order.
func (t Text) Uses() []Use {
	uses := make([]Use, len(t.names))
	for i, name := range t.names {
		before := t.between[i]
		after := t.between[i+1]
		uses[i] = Use{
			Name:         name,
			InArithmetic: arithmeticBefore.MatchString(before) || arithmeticAfter.MatchString(after),
			BeforeName:   i+1 < len(t.names) && comparison.MatchString(after),
		}
		if found := cast.FindStringSubmatch(after); found != nil {
			uses[i].Cast = strings.ToLower(found[1])
		}
	}
	return uses
}
