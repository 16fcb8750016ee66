package config

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
)

var (
	variableStart = regexp.MustCompile(`^\$\{([A-Za-z_][A-Za-z0-9_]*)(\}|:-)`)

	errVariableSyntax = errors.New(`a variable is written ${NAME} or ${NAME:-default}; write "$${" for the text "${"`)
)

// expand replaces ${NAME} and ${NAME:-default} in s, and names the variables that it took values
// from. As in a shell, a default also stands in for an empty variable and may hold variables itself,
// and a variable's value is not expanded again.
func expand(s string) (string, []string, error) {
	e := expansion{rest: s}
	if err := e.run(0, true); err != nil {
		return "", nil, err
	}
	switch len(e.unset) {
	case 0:
		return e.out.String(), e.used, nil
	case 1:
		return "", nil, fmt.Errorf("the variable %s is not set; set it, or give a default: ${%[1]s:-value}", e.unset[0])
	default:
		return "", nil, fmt.Errorf("the variables %s are not set; set them, or give defaults: ${NAME:-value}",
			enumerate(e.unset, "and"))
	}
}

type expansion struct {
	rest  string
	out   strings.Builder
	used  []string
	unset []string
}

// run consumes the text or, at a depth above 0, one default and its closing brace. Unless
// wanted, it writes nothing: a default is skipped if its variable has a value.
func (e *expansion) run(depth int, wanted bool) error {
	braces := 0 // open within this default
	for e.rest != "" {
		literal := e.rest[:1]
		skip := 1
		switch {
		case strings.HasPrefix(e.rest, "$${"):
			literal = "${"
			skip = 3
			braces++
		case strings.HasPrefix(e.rest, "${"):
			if err := e.variable(depth, wanted); err != nil {
				return err
			}
			continue
		case literal == "{":
			braces++
		case literal == "}" && depth > 0:
			braces--
			if braces < 0 {
				e.rest = e.rest[1:]
				return nil
			}
		}
		e.rest = e.rest[skip:]
		if wanted {
			e.out.WriteString(literal)
		}
	}
	if depth > 0 {
		return errVariableSyntax
	}
	return nil
}

func (e *expansion) variable(depth int, wanted bool) error {
	m := variableStart.FindStringSubmatch(e.rest)
	if m == nil || depth > maxDepth {
		return errVariableSyntax
	}
	e.rest = e.rest[len(m[0]):]
	name := m[1]
	hasDefault := m[2] == ":-"
	value, set := os.LookupEnv(name)
	switch {
	case !wanted, hasDefault && value == "":
	case set:
		e.out.WriteString(value)
		if !slices.Contains(e.used, name) {
			e.used = append(e.used, name)
		}
	case !slices.Contains(e.unset, name):
		e.unset = append(e.unset, name)
	}
	if hasDefault {
		return e.run(depth+1, wanted && value == "")
	}
	return nil
}
