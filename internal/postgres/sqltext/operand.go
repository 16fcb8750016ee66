package sqltext

import (
	"slices"
	"strings"
)

// nameToken stands for an @name among tokens. Parse refuses it in SQL.
const nameToken = "$1"

var (
	comparisons = []string{"=", "<", ">", "<=", ">=", "<>", "!=", "between", "in", "is"}
	separators  = []string{",", "and", "or", "not", "when", "then", "else", "select", "from", "where", "on", "order"}
	nesting     = map[string]int{"(": 1, "[": 1, "case": 1, ")": -1, "]": -1, "end": -1}
)

// tokens returns the SQL's tokens in lower case, without spaces and comments.
func (t Text) tokens() (tokens []string) {
	for i, rest := range t.between {
		if i > 0 {
			tokens = append(tokens, nameToken)
		}
		for rest != "" {
			size, _ := tokenSize(rest) // Parse has taken it
			token := strings.ToLower(rest[:size])
			rest = rest[size:]
			isComment := strings.HasPrefix(token, "--") || strings.HasPrefix(token, "/*")
			switch {
			case isComment || strings.TrimSpace(token) == "":
			case isOperator(token):
				tokens = append(tokens, splitSigns(token)...)
			default:
				tokens = append(tokens, token)
			}
		}
	}
	return tokens
}

// splitSigns takes the signs off the end of a run such as <=- or /-, which is not one operator.
func splitSigns(run string) []string {
	operator := strings.TrimRight(run, "+-")
	if strings.ContainsAny(run, "~!@#%^&|`?") || operator == "" {
		return []string{run}
	}
	return append([]string{operator}, strings.Split(run[len(operator):], "")...)
}

// operandAround returns the side of the nearest comparison that holds a token. A comparison gives only true or false,
// so the token's value is computed with nowhere else. Without one, it returns all tokens.
func operandAround(tokens []string, at int) []string {
	left := at
	right := at
	for {
		left = boundary(tokens, left, -1)
		right = boundary(tokens, right, 1)
		if compares(tokens, left) || compares(tokens, right) {
			return tokens[left+1 : right]
		}
		left = enclosing(tokens, left, -1)
		right = enclosing(tokens, right, 1)
		if left < 0 || right >= len(tokens) {
			return tokens
		}
	}
}

// compares reports whether a token is a comparison, or the AND of a BETWEEN.
func compares(tokens []string, at int) bool {
	if at < 0 || at >= len(tokens) {
		return false
	}
	if tokens[at] == "and" {
		previous := boundary(tokens, at, -1)
		return previous >= 0 && tokens[previous] == "between"
	}
	return slices.Contains(comparisons, tokens[at])
}

// boundary returns the next index in a direction at which an expression ends. It may lie just outside the tokens.
func boundary(tokens []string, from, step int) int {
	depth := 0
	at := from + step
	for ; at >= 0 && at < len(tokens); at += step {
		depth += step * nesting[tokens[at]]
		separates := slices.Contains(comparisons, tokens[at]) || slices.Contains(separators, tokens[at])
		if depth < 0 || depth == 0 && separates {
			break
		}
	}
	return at
}

// enclosing goes on from a boundary to the bracket, or the end of the tokens, that encloses it.
func enclosing(tokens []string, at, step int) int {
	for at >= 0 && at < len(tokens) && nesting[tokens[at]] == 0 {
		at = boundary(tokens, at, step)
	}
	return at
}
