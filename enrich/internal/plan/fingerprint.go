package plan

import (
	"fmt"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/config"
)

// Fingerprint describes all that decides which results a stream join gives: a line for the join, and one for each
// stream. A join's checkpoint fits only a file with the same. It is stored, so for an unchanged file it must be the
// same in every release.
func Fingerprint(file *config.Pipeline) string {
	lines := []string{fmt.Sprint("co_partitioned ", file.Joins.CoPartitioned)}
	for _, s := range file.Streams {
		lines = append(lines, describeStream(s)+describeDecoding(s)+describeCondition(s))
	}
	return strings.Join(lines, "\n")
}

func describeStream(s config.Stream) string {
	return fmt.Sprintf("%s: topic %s, event_time %q in %s, grace %v",
		s.Name.Value, s.Topic.Value, s.EventTime.Value, s.Timezone, s.Grace)
}

// describeDecoding counts because decoding decides which records are dead letters, and a rebuild must find the same.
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
		keys = append(keys, part.Name.Value+" = "+part.Expr.Value)
	}
	slices.Sort(keys)
	text := fmt.Sprintf(", key %q, before %v, after %v, left %v", keys, j.Before, j.After, j.Left)
	if j.Band != nil {
		text += fmt.Sprintf(", band %s within %s of %s", j.Band.Name.Value, j.Band.Distance, j.Band.Expr.Value)
	}
	return text
}
