package config

import (
	"errors"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/util/bytesize"
	"github.com/enrichd/enrichd/internal/util/suggest"
)

// optionalText reads a scalar with its variables expanded. It is empty if absent or faulty.
func (f field) optionalText() Text {
	t := Text{Pos: f.pos()}
	if !f.is(scalarKind, "a single value; put it in quotes if it starts with a bracket") {
		return t
	}
	value, variables, err := expand(f.node.text)
	if err != nil {
		f.failAt(t.Pos, err.Error())
		return t
	}
	t.Value = value
	f.state.variables = variables
	return t
}

// text is optionalText for a key that must have a value if it is there. It reports whether there is one.
func (f field) text() (Text, bool) {
	t := f.optionalText()
	if f.node != nil && strings.TrimSpace(t.Value) == "" {
		f.fail("has no value")
	}
	return t, f.node != nil && !f.faulty()
}

// word is text without the white space around it, such as the line end of a variable read from a file.
func (f field) word() (string, bool) {
	t, ok := f.text()
	return strings.TrimSpace(t.Value), ok
}

// textOrVariable reads a key whose default is a variable. That applies to an empty value too.
func (f field) textOrVariable(name string) Text {
	t := Text{Pos: f.pos()}
	if !f.absent() {
		t = f.optionalText()
	}
	t.Value = strings.TrimSpace(t.Value)
	if t.Value == "" && !f.faulty() {
		t.Value = strings.TrimSpace(os.Getenv(name))
		if t.Value != "" {
			f.state.variables = []string{name}
		}
	}
	return t
}

// auto reports whether a setting is left to the tuner.
func (f field) auto() bool {
	s, ok := f.word()
	return !ok || s == "auto"
}

// enum reads one of values, of which the first is the default.
func (f field) enum(values ...string) string {
	s, ok := f.word()
	if slices.Contains(values, s) {
		return s
	}
	if ok {
		f.fail("must be %s%s", enumerate(values, "or"), suggest.Hint(s, values))
	}
	return values[0]
}

// boolean is false if absent.
func (f field) boolean() bool {
	s, ok := f.word()
	s = strings.ToLower(s)
	if ok && s != "true" && s != "false" {
		f.fail("must be true or false")
	}
	return s == "true"
}

func (f field) integer(def, least, most int) int {
	return bounded(f, def, least, most, strconv.Itoa, func(s string) (int, error) {
		n, err := strconv.Atoi(s)
		if errors.Is(err, strconv.ErrSyntax) {
			return 0, errors.New("not a whole number")
		}
		return n, nil // an overflow gives the greatest int, which is out of bounds
	})
}

func (f field) size(def, least, most int64) int64 {
	return bounded(f, def, least, most, bytesize.Format, bytesize.Parse)
}

func (f field) duration(def, least, most time.Duration) time.Duration {
	return bounded(f, def, least, most, formatDuration, parseDuration)
}

// bounded reads a quantity. An error from parse continues the sentence "the key is ...".
func bounded[T ~int | ~int64](f field, def, least, most T, format func(T) string, parse func(string) (T, error)) T {
	s, ok := f.word()
	if !ok {
		return def
	}
	n, err := parse(s)
	switch {
	case err != nil:
		f.fail("is %v", err)
	case n < least:
		f.fail("must be at least %s", format(least))
	case n > most:
		f.fail("must be at most %s", format(most))
	default:
		return n
	}
	return def
}

var kafkaName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,249}$`)

// kafkaName reads the name of a topic or a consumer group.
func (f field) kafkaName() Text {
	s, ok := f.word()
	valid := kafkaName.MatchString(s) && s != "." && s != ".."
	if ok && !valid {
		f.fail(`must be a name that Kafka accepts: up to 249 of a-z, A-Z, 0-9, ".", "_" and "-"`)
	}
	return Text{s, f.pos()}
}
