package sqltext

import (
	"regexp"
	"slices"
	"strings"
)

// A Use is one occurrence of an @name, and what stands around it.
type Use struct {
	Name       string
	Cast       string // the first word of the type that it is cast to, in lower case; "" if it is not cast
	BeforeName bool   // it is compared by order with the next Use, as in @a < @b

	// Of the side of a comparison that holds it, or of all the SQL if there is none:
	Computed     bool // there is more to it than the name
	InArithmetic bool // it has a +, - or *
	InDivision   bool // it has a /
}

var (
	cast       = regexp.MustCompile(`(?i)^\s*(?:::|as\s)\s*(?:pg_catalog\.)?"?([^\s"(),:]+)`)
	comparison = regexp.MustCompile(`(?i)^\s*([<>]=?|between)\s*$`)
)

// Uses returns the occurrences of @names in their order.
func (t Text) Uses() []Use {
	uses := make([]Use, len(t.names))
	tokens := t.tokens()
	at := -1
	for i, name := range t.names {
		at += 1 + slices.Index(tokens[at+1:], nameToken)
		operand := operandAround(tokens, at)
		after := t.between[i+1]
		uses[i] = Use{
			Name:         name,
			BeforeName:   i+1 < len(t.names) && comparison.MatchString(after),
			Computed:     len(operand) > 1,
			InArithmetic: slices.ContainsFunc(operand, isArithmetic),
			InDivision:   slices.Contains(operand, "/"),
		}
		if found := cast.FindStringSubmatch(after); found != nil {
			uses[i].Cast = strings.ToLower(found[1])
		}
	}
	return uses
}

func isArithmetic(token string) bool { return token == "+" || token == "-" || token == "*" }
