package promises

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// A Surface describes one kind of thing that users depend on. It maps the name of each item, such as
// "enrichd run --config", to facts about it, such as "type string". Every item and every fact must stay in later
// releases, except for the facts that restrict the user:
//
//   - "requires X" may go, and must not come to an item that a release had without it.
//   - "minimum N" and "maximum N" may go or widen, and must not narrow.
type Surface map[string][]string

// add records an item, with some more facts about it.
func (s Surface) add(item string, facts ...string) {
	all := slices.Concat(s[item], facts)
	slices.Sort(all)
	s[item] = slices.Compact(all)
}

// String gives the form of a snapshot: a line for each item, with a tab before each fact.
func (s Surface) String() string {
	var text strings.Builder
	for _, item := range slices.Sorted(maps.Keys(s)) {
		fields := append([]string{item}, s[item]...)
		text.WriteString(strings.Join(fields, "\t") + "\n")
	}
	return text.String()
}

func parseSurface(snapshot string) Surface {
	s := Surface{}
	for line := range strings.Lines(snapshot) {
		fields := strings.Split(strings.TrimRight(line, "\r\n"), "\t")
		s.add(fields[0], fields[1:]...)
	}
	return s
}

// breaks returns a message for each promise of released that current does not keep.
func breaks(released, current Surface) []string {
	var messages []string
	for _, item := range slices.Sorted(maps.Keys(released)) {
		facts, exists := current[item]
		if !exists {
			messages = append(messages, item+" is gone")
			continue
		}
		for _, fact := range released[item] {
			if !holds(fact, facts) {
				now := strings.Join(facts, "; ")
				messages = append(messages, fmt.Sprintf("%s had [%s], and now has [%s]", item, fact, now))
			}
		}
		for _, fact := range facts {
			if strings.HasPrefix(fact, "requires ") && !slices.Contains(released[item], fact) {
				messages = append(messages, item+" now "+fact)
			}
		}
	}
	return messages
}

// holds reports whether a user who relies on a fact of a release is served by an item with the current facts.
func holds(fact string, current []string) bool {
	kind, _, _ := strings.Cut(fact, " ")
	switch kind {
	case "requires":
		return true
	case "minimum", "maximum":
		return !slices.ContainsFunc(current, func(now string) bool { return narrows(kind, fact, now) })
	}
	return slices.Contains(current, fact)
}

// narrows reports whether the fact now is a stricter bound than the fact before. The kind is minimum or maximum.
func narrows(kind, before, now string) bool {
	number, sameKind := strings.CutPrefix(now, kind+" ")
	if !sameKind {
		return false
	}
	newBound, _ := strconv.ParseFloat(number, 64)
	oldBound, _ := strconv.ParseFloat(strings.TrimPrefix(before, kind+" "), 64)
	if kind == "minimum" {
		return newBound > oldBound
	}
	return newBound < oldBound
}
