package propertytest

import (
	"fmt"
	"strings"
)

// drawLookupsAndFilter adds them to a path, and to the section of the file that holds the path's steps.
// The rows for which deletes holds are neither looked up nor filtered, and leave the path.
//
// The parts of the filter that need none of the lookups apply before them, so a row that they drop is never a miss.
func (d *drawing) drawLookupsAndFilter(p *path, section object, deletes string) {
	if deletes != "" {
		p.conditions = append(p.conditions, fmt.Sprintf("(%s) is not true", deletes))
	}
	filters := d.maybe(p.whose()+"filter", 55)
	var parts []string
	addPart := func(condition term) {
		d.addEvidence(p.whose()+"filter", p.records(condition.sql+" is not true"))
		p.conditions = append(p.conditions, condition.sql)
		parts = append(parts, condition.expr)
	}

	unfiltered := p.branch(p.output)
	if filters && d.chance(70) {
		addPart(d.drawCondition(pick(d, p.sources...), p.sources))
	}
	var lookups []object
	for len(lookups) < 2 && d.maybe(p.whose()+"lookup", 50) {
		lookup, misses := d.drawLookup(p)
		if lookups == nil && parts != nil && lookup["on_miss"] == "dead_letter" {
			d.addEvidence("filter before a miss", unfiltered.records(misses)+"\nexcept select rec from causes")
		}
		lookups = append(lookups, lookup)
	}
	if filters && lookups != nil && d.chance(70) {
		addPart(d.drawCondition(p.sources[len(p.sources)-1], p.sources))
	}

	if lookups != nil {
		section["lookups"] = lookups
	}
	if parts != nil {
		section["filter"] = strings.Join(parts, " and ")
	}
}

// drawCondition draws one that most rows meet, and that names a subject and perhaps another source.
func (d *drawing) drawCondition(subject source, others []source) term {
	n := subject.field("n")
	other := pick(d, others...).field("item")
	return pick(d,
		n.format("$ > 1", "($ > 1)"),
		n.format("$ % 4 != 0", "($ % 4 <> 0)"),
		n.format("($ == nil or $ < 8)", "($ is null or $ < 8)"),
		n.format("not ($ in [2, 5])", "(not $ in (2, 5))"),
		n.format("($ ?? 0) != 3", "(coalesce($, 0) <> 3)"),
		n.format("($ > 3 or "+other.expr+" > 3)", "($ > 3 or "+other.sql+" > 3)"),
		n.format("$ + "+other.expr+" < 16", "($ + "+other.sql+" < 16)"),
	)
}
