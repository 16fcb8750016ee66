package propertytest

import "fmt"

// drawStreams starts the shared path, with the stream a and perhaps b.
func (d *drawing) drawStreams() *path {
	d.joined = d.maybe("join", 35)
	d.oneTopic = d.joined && d.maybe("join of one topic", 25)
	p := &path{rec: same(fmt.Sprint("a.id * ", idLimit)), from: "a"}
	streams := []object{d.drawStream(p, "a")}
	if d.joined {
		streams = append(streams, d.drawStream(p, "b"))
		streams[1]["join"] = d.drawJoin(p)
	}
	d.file["streams"] = streams
	p.unlooked = p.from
	return p
}

// drawStream also makes a table of the stream's name, with the records that are not skipped.
func (d *drawing) drawStream(p *path, name string) object {
	s := source{name: name, kind: streamRecord, arrays: []string{"lines", "codes"}}
	p.sources = append(p.sources, s)
	stream := object{"name": name, "event_time": "at", "grace": grace.String()}
	d.addOracle("create table %s as select * from records where topic = '%s'", name, d.topicOf(name))
	d.addCause("malformed", "malformed", "",
		fmt.Sprintf("select %s as rec from input where topic = '%s' and doc is null", inputRec(name), d.topicOf(name)))
	if d.maybe("where", 45) {
		where := pick(d,
			s.field("kind").format(`$ != "quote"`, `$ <> 'quote'`),
			s.field("kind").format(`$ in ["sale", "last"]`, `$ in ('sale', 'last')`),
			s.field("n").format("$ > 1", "$ > 1"),
		)
		stream["where"] = where.expr
		feature := "where"
		if name != "a" {
			feature = "where of a joined stream"
		}
		d.skip(name, fmt.Sprintf("(%s) is not true", where.sql), feature)
	}
	dedupes := d.maybe("dedupe", 40)
	if d.joined || dedupes {
		d.refuseLate(name)
	}
	if dedupes {
		stream["dedupe"] = d.drawDedupe(name)
	}
	return stream
}

// topicOf returns the stream after which a stream's topic is called.
func (d *drawing) topicOf(stream string) string {
	if d.oneTopic {
		return "a"
	}
	return stream
}

// refuseLate makes dead letters of the records that are more than the grace behind their partition.
func (d *drawing) refuseLate(stream string) {
	late := fmt.Sprintf("at < (select max(at) from %s e where e.p = %[1]s.p and e.o < %[1]s.o) - interval '%s'",
		stream, grace)
	skipped := d.skip(stream, late)
	d.addCause("late", "late", "", fmt.Sprintf("select %s as rec from %s", inputRec(stream), skipped))
}

// inputRec returns SQL for the rec of a message that is refused before any join. It differs by stream.
func inputRec(stream string) string {
	if stream == "a" {
		return "-id"
	}
	return fmt.Sprint("-id - ", idLimit)
}

func (d *drawing) drawDedupe(stream string) object {
	seconds := pick(d, 5, 20, 40)
	dedupe := object{"key": stream + ".token", "within": fmt.Sprint(seconds, "s")}
	features := []string{"dedupe"}
	equal := "e.token = %[1]s.token"
	if d.maybe("dedupe by two fields", 40) {
		dedupe["key"] = []string{stream + ".token", stream + ".kind"}
		equal += " and e.kind = %[1]s.kind"
		features = append(features, "dedupe by two fields")
	}
	if d.joined {
		features = append(features, "dedupe before a join")
	}
	repeats := fmt.Sprintf("exists (select from %[1]s e where e.p = %[1]s.p and e.o < %[1]s.o and "+equal+
		"\n  and abs(extract(epoch from e.at - %[1]s.at)) <= %[2]d)", stream, seconds)
	d.skip(stream, repeats, features...)
	return dedupe
}

// skip takes records out of a stream's table, and returns another table that has their IDs.
func (d *drawing) skip(stream, condition string, features ...string) (skipped string) {
	skipped = d.name("skipped")
	d.addOracle("create table %s as select id from %s where %s", skipped, stream, condition)
	d.addOracle("delete from %s where id in (table %s)", stream, skipped)
	for _, feature := range features {
		d.addEvidence(feature, "table "+skipped)
	}
	return skipped
}

func (d *drawing) drawJoin(p *path) object {
	before := pick(d, 0, 10, 40)
	after := pick(d, 10, 40, 90)
	kind := pick(d, "inner", "left")
	p.rec = term{p.rec.expr + " + (b.id ?? 0)", p.rec.sql + " + coalesce(b.id, 0)"}
	p.from += fmt.Sprintf("\n  %s join b on b.ref = a.ref and extract(epoch from b.at - a.at) between %d and %d",
		kind, -before, after)
	d.addOracle("delete from a where kind = 'last'") // their windows stay open
	if d.oneTopic {
		d.addEvidence("join of one topic", p.records("b.id <> a.id"))
	}
	if kind == "left" {
		d.addEvidence("left join", p.records("b.id is null"))
	} else {
		d.addEvidence("inner join", p.records())
	}

	joins := object{"idle": "never", "max_delay": pick(d, "50ms", "10s")}
	if d.maybe("co-partitioned join", 40) {
		joins["co_partitioned"] = true
		d.addEvidence("co-partitioned join", p.records("b.id is not null"))
	}
	if d.maybe("spill", 60) {
		d.file["memory"] = "8MiB"
		joins["flush_at"] = "1%"
		joins["flush_size"] = "1%"
	}
	d.file["joins"] = joins
	return object{
		"type":   kind,
		"key":    object{"ref": "a.ref"},
		"within": object{"before": fmt.Sprint(before, "s"), "after": fmt.Sprint(after, "s")},
	}
}
