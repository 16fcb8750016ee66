package propertytest

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
)

// An object is a mapping of YAML or JSON.
type object = map[string]any

// A drawing is all that a seed decides.
type drawing struct {
	rng      *rand.Rand
	excluded *regexp.Regexp
	names    int // given so far

	file     object
	messages []message
	joined   bool
	oneTopic bool // both streams read that of a
	outputs  []*output

	tables   []string // statements that make what the pipeline needs
	oracle   []string // statements that work out what it must give
	checks   []check
	evidence []evidence
}

// A check is two queries that must give the same rows.
type check struct{ what, got, want string }

// Evidence is a query that has a row if a feature had an effect.
type evidence struct{ feature, query string }

func drawCase(seed uint64, excluded *regexp.Regexp) *drawing {
	d := &drawing{rng: rand.New(rand.NewPCG(seed, 0)), excluded: excluded}
	d.file = object{
		"memory":  pick(d, "8MiB", "8MiB", "256MiB"),
		"latency": pick(d, "1ms", "20ms"),
	}
	shared := d.drawStreams()
	d.drawMessages()
	d.drawUnnests(shared, d.file)
	d.planOutputs(shared)
	d.drawLookupsAndFilter(shared, d.file, d.allDelete())
	d.drawOutputs(shared)
	d.loadOneByOne()
	return d
}

func (d *drawing) chance(percent int) bool { return d.rng.IntN(100) < percent }

// maybe decides whether to use a feature.
func (d *drawing) maybe(feature string, percent int) bool {
	return d.chance(percent) && !d.excluded.MatchString(feature)
}

func pick[T any](d *drawing, choices ...T) T { return choices[d.rng.IntN(len(choices))] }

// name returns a new one, which serves in both the pipeline file and SQL.
func (d *drawing) name(prefix string) string {
	d.names++
	return fmt.Sprint(prefix, d.names)
}

func (d *drawing) addOracle(format string, args ...any) {
	d.oracle = append(d.oracle, fmt.Sprintf(format, args...))
}

func (d *drawing) addEvidence(feature, query string) {
	d.evidence = append(d.evidence, evidence{feature, query})
}

// addCause says that the records that a query gives are dead letters. output is the one to blame, if any.
func (d *drawing) addCause(feature, reason, output, records string) {
	d.addOracle("insert into causes select rec, '%s', '%s' from (%s) r", reason, output, records)
	d.addEvidence(feature, records)
}

// A term is one value in both languages.
type term struct{ expr, sql string }

// same returns a term that both spell alike.
func same(text string) term { return term{text, text} }

// format puts the term in place of each $ of two patterns.
func (t term) format(expr, sql string) term {
	return term{strings.ReplaceAll(expr, "$", t.expr), strings.ReplaceAll(sql, "$", t.sql)}
}

type sourceKind int

const (
	streamRecord sourceKind = iota
	objectElement
	scalarElement
	masterRow
)

// A source is what expressions can name. All have the numbers n and item, either of which may be null.
type source struct {
	name   string
	kind   sourceKind
	arrays []string // its fields that are arrays
}

func (s source) field(name string) term {
	if s.kind == scalarElement && name != "_index" {
		return term{s.name, s.name + ".value"}
	}
	return same(s.name + "." + name)
}

// identity tells the source's rows of one record apart.
func (s source) identity() term {
	if s.isElement() {
		return s.field("_index")
	}
	return s.field("id")
}

func (s source) isElement() bool { return s.kind == objectElement || s.kind == scalarElement }

// A path is the steps so far, as the parts of a query.
type path struct {
	output     string // whose own steps are being added, or "" for the shared ones
	rec        term   // identifies the record, or after a join the result, and ascends with the offsets
	sources    []source
	from       string
	conditions []string
	unlooked   string // from, without the lookups
	unordered  bool   // a lookup gives several rows, which come in no order
}

// branch starts an output's own path.
func (p *path) branch(output string) *path {
	own := *p
	own.output = output
	own.sources = slices.Clone(p.sources)
	own.conditions = slices.Clone(p.conditions)
	return &own
}

// whose returns how the name of a feature starts on this path.
func (p *path) whose() string {
	if p.output == "" {
		return "shared "
	}
	return "own "
}

// query selects from the rows so far that meet more conditions.
func (p *path) query(columns string, more ...string) string {
	conditions := slices.Concat([]string{"true"}, p.conditions, more)
	return fmt.Sprintf("select %s\n  from %s\n  where %s", columns, p.from, strings.Join(conditions, " and "))
}

// records selects the records that have such rows.
func (p *path) records(more ...string) string { return p.query(p.rec.sql+" as rec", more...) }

func (p *path) sourcesOf(kinds ...sourceKind) []source {
	return slices.DeleteFunc(slices.Clone(p.sources), func(s source) bool { return !slices.Contains(kinds, s.kind) })
}
