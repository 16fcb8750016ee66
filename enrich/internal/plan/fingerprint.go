package plan

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/expr"
)

// Fingerprint describes all that decides which results a stream join gives: a line for the join, and one for each
// stream. A join's checkpoint fits only a file with the same. It is stored, so for an unchanged file it must be the
// same in every release.
func Fingerprint(file *config.Pipeline) string {
	onlyDedupe := len(file.Streams) == 1 && HasDedupe(file)
	lines := []string{fmt.Sprint("co_partitioned ", file.Joins.CoPartitioned && !onlyDedupe)}
	for _, s := range file.Streams {
		lines = append(lines, describeStream(s)+describeDecoding(s)+describeCondition(s)+describeOptions(file, s))
	}
	return strings.Join(lines, "\n")
}

// CanFollow reports whether a join with one line of a fingerprint can go on from a checkpoint with another.
//
// It can if `nan` was `refuse`. The new setting reads every record that the join has admitted as before, and a rebuild
// leaves out those that it had refused.
func CanFollow(line, stored string) bool {
	return line == stored || strings.HasPrefix(line, stored+nanOption)
}

const nanOption = ", nan "

// describeOptions leaves defaults out, since the fingerprints of the first release have none of these settings.
func describeOptions(file *config.Pipeline, s config.Stream) (text string) {
	if s.Flat {
		text += ", flat"
	}
	if s.KeyFormat != "auto" && joinsOnMessageKey(file, s) {
		text += ", key_format " + s.KeyFormat
	}
	if s.Where.Value != "" {
		text += fmt.Sprintf(", where %q", expr.Fingerprint(s.Where.Value))
	}
	if s.Dedupe != nil {
		text += fmt.Sprintf(", dedupe %q within %v", dedupeKey(s), s.Dedupe.Within)
	}
	if s.NaN != "refuse" { // last, for CanFollow
		text += nanOption + s.NaN
	}
	return text
}

// joinsOnMessageKey reports whether a stream's _key may decide what its records are joined with.
func joinsOnMessageKey(file *config.Pipeline, s config.Stream) bool {
	key := regexp.MustCompile(`\b_key\b`)
	if key.MatchString(s.EventTime.Value) || key.MatchString(s.Where.Value) {
		return true
	}
	if slices.ContainsFunc(dedupeKey(s), key.MatchString) {
		return true
	}
	for _, joined := range file.Streams[1:] {
		bindings := slices.Clone(joined.Join.Key)
		if band := joined.Join.Band; band != nil {
			bindings = append(bindings, band.Binding)
		}
		for _, b := range bindings {
			ownField := joined.Name.Value == s.Name.Value && key.MatchString(b.Name.Value)
			inExpression := strings.Contains(b.Expr.Value, s.Name.Value) && key.MatchString(b.Expr.Value)
			if ownField || inExpression {
				return true
			}
		}
	}
	return false
}

// dedupeKey returns the parts in an order that does not depend on the file's.
func dedupeKey(s config.Stream) (parts []string) {
	if s.Dedupe == nil {
		return nil
	}
	for _, part := range s.Dedupe.Key {
		parts = append(parts, expr.Fingerprint(part.Value))
	}
	slices.Sort(parts)
	return parts
}

func describeStream(s config.Stream) string {
	return fmt.Sprintf("%s: topic %s, event_time %q in %s, grace %v",
		s.Name.Value, s.Topic.Value, s.EventTime.Value, s.Timezone, s.Grace)
}

// describeDecoding counts because decoding decides a record's key and time, and a rebuild must find the same.
func describeDecoding(s config.Stream) string {
	var times []string
	for _, t := range s.Times {
		times = append(times, t.Field.Value+" as "+t.Format.Value)
	}
	slices.Sort(times)
	return fmt.Sprintf(", format %s, debezium %v, times %q", s.Format, s.Debezium, times)
}

func describeCondition(s config.Stream) string {
	j := s.Join
	if j == nil {
		return ""
	}
	var keys []string
	for _, part := range j.Key {
		keys = append(keys, part.Name.Value+" = "+expr.Fingerprint(part.Expr.Value))
	}
	slices.Sort(keys)
	text := fmt.Sprintf(", key %q, before %v, after %v, left %v", keys, j.Before, j.After, j.Left)
	if j.Band != nil {
		text += fmt.Sprintf(", band %s within %s of %s", j.Band.Name.Value, j.Band.Distance,
			expr.Fingerprint(j.Band.Expr.Value))
	}
	return text
}
