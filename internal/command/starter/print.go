package starter

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

func (p *pipeline) print(c Connections) Draft {
	var out page
	out.comment(0, fmt.Sprintf("Drafted by enrichd init from %d of the topic's newest records. "+
		"Next: enrichd check, preview and run.", p.stream.records))
	out.optional(0, "name", p.name())
	out.note("the consumer group, and the identity of the checkpoints")
	out.line(0, "")
	c.printKafka(&out)
	c.printPostgres(&out)
	out.line(0, "")
	out.line(0, "dead_letters:")
	out.line(1, "pause_at: 50%")
	out.note("pause instead of setting aside more than this share of the records")
	p.stream.print(&out, p.output.key != nil)
	p.printUnnest(&out)
	if len(p.lookups) > 0 {
		out.line(0, "")
		out.line(0, "lookups:")
	}
	for _, l := range p.lookups {
		l.print(&out)
		for _, r := range l.table.references {
			if !slices.ContainsFunc(p.lookups, func(o *lookup) bool { return o.table.OID == r.Table }) {
				out.comment(2, fmt.Sprintf("Its column %s refers to %s, which another --master would look up.", r.Column, r.Name))
			}
		}
	}
	p.printOutput(&out)
	return Draft{out.String(), out.todos}
}

// name returns a name for the pipeline, of the characters and the length that Kafka allows in a topic's name.
func (p *pipeline) name() string {
	table := regexp.MustCompile(`[^\w.-]+`).ReplaceAllString(p.output.bare, "-")
	name := p.stream.topic + "-to-" + strings.Trim(table, "-")
	return name[:min(len(name), 249)]
}

func (s *stream) print(out *page, hasKey bool) {
	out.line(0, "")
	out.line(0, "streams:")
	out.optional(1, "- name", s.name)
	out.optional(2, "topic", s.topic)
	if s.options.Format != "json" {
		out.optional(2, "format", s.options.Format)
	}
	s.printEnvelope(out, hasKey)
	if s.options.KeyFormat != "" {
		out.optional(2, "key_format", s.options.KeyFormat)
		out.note("as the sampled keys look")
	}
	if s.options.NaN != "" {
		out.optional(2, "nan", s.options.NaN)
		out.note("or keep; the sample has a bare NaN or Infinity, as Python writes them")
	}
	if s.undecoded > 0 {
		out.comment(2, fmt.Sprintf("Sampled records that did not decode, and would be dead letters: %d.", s.undecoded))
	}
	if naive := s.where(func(f *source) bool { return f.naive }); naive != nil {
		out.line(2, "timezone: UTC")
		out.note("of the times without an offset in " + expressions(naive))
	}
	s.printTimes(out)
}

func (s *stream) printEnvelope(out *page, hasKey bool) {
	switch {
	case s.options.Flat:
		out.line(2, "envelope: debezium-flat")
		if hasKey && !s.marksDeletes {
			out.line(2, "tombstones: delete")
			out.note("without __deleted, that is how deletes arrive")
		}
	case s.options.Debezium:
		out.line(2, "envelope: debezium")
	case s.tombstones > 0:
		out.comment(2, fmt.Sprintf("tombstones: delete # with upsert_key; "+
			"else they are skipped, like the %d in the sample", s.tombstones))
	}
}

func (s *stream) printTimes(out *page) {
	timed := s.where(func(f *source) bool { return f.times != nil })
	if timed != nil {
		out.line(2, "times:")
	}
	for _, f := range timed {
		field := scalar(strings.Join(f.fullPath(), "."))
		if len(f.times) == 1 {
			out.optional(3, field, f.times[0])
			if unit, isLocal := strings.CutPrefix(f.times[0], "local_"); isLocal {
				out.note("epoch_" + unit + " if the source's column is a number")
			}
			continue
		}
		out.todo(3, "the sample does not tell how "+f.expression()+" is spelled. "+
			"Choose one; until then its records are dead letters.")
		for _, format := range f.times {
			out.comment(3, field+": "+text(format))
		}
	}
}

func (s *stream) where(is func(*source) bool) (fields []*source) {
	for _, f := range s.fields {
		if is(f) {
			fields = append(fields, f)
		}
	}
	return fields
}

func (l *lookup) print(out *page) {
	m := l.match
	if m == nil {
		l.printUnmatched(out)
		return
	}
	out.optional(1, "- name", l.name)
	out.optional(2, "table", l.table.Name)
	l.printKey(out)
	if m.doubtful {
		out.todo(2, "this condition is that of a partial index which is not unique; rows outside it are not found. "+
			"To find them, remove it and index the whole table.")
	}
	out.optional(2, "where", m.where)
	if l.asOf != nil {
		l.printAsOf(out)
	} else if !m.unique && m.where == "" {
		out.comment(2, "No unique index has just this key. A record that matches several rows gives several rows.")
	}
	out.line(2, "on_miss: dead_letter")
	out.note("or keep (a left join), or drop")
}

func (l *lookup) printKey(out *page) {
	m := l.match
	switch {
	case m.likeness == unrelated:
		out.todo(2, "the key of "+l.name+" is matched by values alone; make sure that it is the right one.")
	case m.hits == 0:
		out.todo(2, "the key of "+l.name+" is matched by name alone; no sampled record finds a row.")
	}
	if len(l.rivals) > 0 {
		out.todo(2, "the key of "+l.name+" could also come from "+expressions(l.rivals)+".")
	}
	if !m.indexed && !l.table.isView() {
		out.todo(2, fmt.Sprintf("check fails until the key has an index: CREATE INDEX ON %s (%s);",
			l.table.SQL, pg.Quote(m.columns[0].Name)))
	}
	out.line(2, "key:")
	if m.hits >= 0 {
		out.note(fmt.Sprintf("finds a row for %d of %d sampled keys", m.hits, m.keys))
	}
	for i, c := range m.columns {
		out.optional(3, scalar(c.Name), m.sources[i].expression())
	}
}

func (l *lookup) printAsOf(out *page) {
	from, to := l.table.validity()
	out.line(2, "as_of:")
	out.note("the table keeps history; this takes the row that was valid at that time")
	if len(l.asOf) > 1 {
		out.todo(3, "the time at which "+l.name+" is read could also be "+expressions(l.asOf[1:])+".")
	}
	out.optional(3, "time", l.asOf[0].expression())
	out.optional(3, "from", from.Name)
	out.optional(3, "to", to.Name)
}

func (l *lookup) printUnmatched(out *page) {
	hint := ""
	if l.maybe != nil {
		hint = " It has the values of " + expressions(l.maybe) + ", perhaps by chance."
	}
	out.todo(1, "nothing is known to hold a key of "+l.table.Name+", so it is not looked up."+hint)
	out.comment(1, "- name: "+text(l.name))
	out.comment(1, "  table: "+text(l.table.Name))
	out.comment(1, "  key:")
	columns := l.table.readable()[:1]
	if keys := l.table.keys(l.entity); keys != nil {
		firstUnique := slices.IndexFunc(keys, func(k key) bool { return k.unique })
		columns = keys[max(0, firstUnique)].columns
	}
	for _, c := range columns {
		out.comment(1, "    "+scalar(c.Name)+":")
	}
}

func (p *pipeline) printOutput(out *page) {
	o := &p.output
	out.line(0, "")
	out.line(0, "output:")
	if o.create != nil {
		out.todo(1, "check fails until the table is made, for example by the SQL that follows: "+o.missing)
	}
	for _, line := range o.create {
		out.comment(1, "  "+line)
	}
	out.optional(1, "table", o.name)
	p.printUpsert(out)
	out.line(1, "columns:")
	for _, c := range o.columns {
		if c.todo != "" {
			out.todo(2, c.todo)
		}
		switch {
		case c.expression == "":
			out.comment(2, scalar(c.name)+":")
		case c.withheld:
			out.comment(2, scalar(c.name)+": "+text(c.expression))
		default:
			out.optional(2, scalar(c.name), c.expression)
		}
		out.note(c.note)
	}
	p.printUnused(out)
}

func (p *pipeline) printUpsert(out *page) {
	var names []string
	for _, name := range p.output.key {
		names = append(names, text(name))
	}
	key := "upsert_key: [" + strings.Join(names, ", ") + "]"
	changes := p.stream.options.Debezium
	switch {
	case p.stream.unnestsChanges():
		out.todo(1, "the elements of each change event are appended, those of updates and deletes too. "+
			"Add columns such as "+p.stream.name+"._op and "+p.stream.name+"._offset to tell the versions apart.")
	case names == nil && changes:
		out.todo(1, "each change event is appended, deletes too. "+
			"To mirror the source, give the table a unique key that the stream fills, and name it in upsert_key.")
	case names == nil:
	case changes:
		if p.output.otherKey {
			out.todo(1, "the messages' keys do not hold this key. Unless it is the source's primary key, "+
				"an update of it leaves the old row behind, and deletes need REPLICA IDENTITY FULL.")
		}
		out.line(1, key)
		out.note("an update replaces its row, and a delete removes it")
	case p.repeatsKey():
		out.todo(1, "sampled records repeat the table's unique key. "+
			"The repeats are dead letters, unless the next line lets the last one win.")
		out.comment(1, key)
	default:
		out.comment(1, key+" # lets a record replace the row with its key, instead of being rejected")
	}
}

// printUnused lists what else the columns could use.
func (p *pipeline) printUnused(out *page) {
	const width = 110
	line := "Not used:"
	for _, s := range p.sources {
		feedsLookup := slices.ContainsFunc(p.lookups, func(l *lookup) bool {
			return l.match != nil && slices.Contains(l.match.sources, s)
		})
		used := feedsLookup || s.isLookupKey() || p.output.uses(s) || p.stream.isUnnested(s)
		if used || s.isObject() || s.inKey() {
			continue
		}
		if len(line)+len(s.expression()) > width {
			out.comment(2, line)
			line = " "
		}
		line += " " + s.expression() + ","
	}
	if line != "Not used:" {
		out.comment(2, strings.TrimSuffix(line, ","))
	}
	if p.stream.cut {
		out.comment(2, fmt.Sprintf("Only the first %d fields were looked at.", mostFields))
	}
}
