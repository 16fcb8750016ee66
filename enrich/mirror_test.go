//go:build debezium

package enrich_test

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/format/debezium"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

var (
	mirrorSeed  = flag.Uint64("seed", 1, "the mirror test's first seed")
	mirrorSeeds = flag.Uint64("seeds", 1, "how many seeds the mirror test runs")
)

// The connector as it comes, and with the settings that the dead letters of that one ask for.
var (
	defaultConnector = connector{name: "defaults"}
	advisedConnector = connector{name: "advised", settings: []string{setDecimalMode, setIntervalMode, setUnknownTypes}}
)

// The real Debezium captures a table with every type, and enrichd copies it from events of every shape.
//
// With default settings, the columns that make dead letters are exactly those that mirrorTypes lists, each with its
// advice, and the rows without one equal the source's. Once the advice is followed, events with schemas and a full
// replica identity make no dead letter.
func TestMirrorOfEveryType(t *testing.T) {
	for seed := *mirrorSeed; seed < *mirrorSeed+*mirrorSeeds; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { testMirror(t, seed) })
	}
}

func testMirror(t *testing.T, seed uint64) {
	w := newWorld(t, 1, mirrorTypesSQL+"; create schema source")
	w.query(w.query("select format('alter database %I set timezone = %L', current_database(), '" + mirrorZone + "')"))
	columns := mirrorColumns()
	identities := []string{"default", "full"}
	apply := func(sql string) {
		for _, identity := range identities {
			w.query(strings.ReplaceAll(sql, "$TABLE", "source.by_"+identity))
		}
	}
	for _, identity := range identities {
		w.query(sourceTableSQL("source.by_"+identity, identity, columns))
	}
	wantEveryBuiltinType(w)

	load := newWorkload(seed, columns)
	load.insertEdges()
	for range 20 {
		load.insertRandom(load.newID(load.random.IntN(3) == 0))
	}
	apply(load.take())
	capture := startCapture(w, defaultConnector, advisedConnector)
	load.insertEdges()
	load.leaveLargeUnchanged()
	load.change(120)
	apply(load.take())
	capture.finish()

	for _, connector := range capture.connectors {
		for _, identity := range identities {
			for _, shape := range []string{"envelope", "rewrite", "tombstone"} {
				for _, format := range []string{"schemas", "bare"} {
					m := mirror{
						capture: capture,
						file:    fmt.Sprintf("%s.source.by_%s.%s.%s", connector.name, identity, shape, format),
						source:  "source.by_" + identity,
						advised: connector.name == advisedConnector.name,
						full:    identity == "full",
						flat:    shape != "envelope",
						bare:    format == "bare",
					}
					t.Run(strings.Join([]string{connector.name, identity, shape, format}, "-"), func(t *testing.T) {
						t.Parallel()
						m.test(t, *w, columns)
					})
				}
			}
		}
	}
}

func wantEveryBuiltinType(w *world) {
	w.t.Helper()
	w.want(`select typname from pg_type t
		where typnamespace = 'pg_catalog'::regnamespace and typtype in ('b', 'r', 'm')
			and not exists (select from pg_type where typarray = t.oid)
			and oid not in (select atttypid from pg_attribute where attrelid = 'source.by_full'::regclass)
			and typname <> all ('{`+strings.Join(typesWithoutColumn, ",")+`}')`, "")
}

// A mirror is one pipeline that copies a source's table.
type mirror struct {
	capture                   *capture
	file, source              string
	advised, full, flat, bare bool

	w       *world
	copy    string // the output's table
	columns []mirrorColumn
	log     string
}

func (m *mirror) warns(c mirrorColumn, start string) bool {
	return strings.Contains(m.log, "column "+c.column+": "+start)
}

func (m *mirror) test(t *testing.T, w world, columns []mirrorColumn) {
	w.t = t
	w.topic = w.kafka.Topic(t, 1)
	w.name = w.topic
	m.w = &w
	m.copy = notInName.ReplaceAllString(m.file, "_")
	w.query(fmt.Sprintf("create table %s (like %s including indexes)", m.copy, m.source))
	messages := m.capture.messages(m.file)
	m.chooseColumns(columns, messages[0].Value)
	w.kafka.Produce(t, w.topic, messages...)

	m.log = w.runToEnd(m.pipeline()).log.String()
	excused := m.checkDeadLetters()
	m.checkRows(excused)
	for _, c := range m.columns {
		// Of these losses only that of a numeric's NaN has no warning, since every pipeline would get it.
		if c.loss != neverLost && c.name != "numeric" && !m.warns(c, "Debezium") {
			t.Errorf("nothing warns of what Debezium loses of %s", c.column)
		}
	}
}

// chooseColumns leaves out those that Debezium omits, each of which would make every event a dead letter. It checks
// that enrichd knows them all.
func (m *mirror) chooseColumns(columns []mirrorColumn, message []byte) {
	pool, err := pg.NewPool(m.w.db, 1)
	m.w.must(err)
	defer pool.Close()
	table, err := pg.Describe(m.w.t.Context(), pool, m.copy)
	m.w.must(err)
	for _, c := range columns {
		described, err := table.Column(c.column)
		m.w.must(err)
		advice := fmt.Sprint(debezium.Omitted(&described.Type))
		want := strings.Contains(advice, leaveOut) || !m.advised && strings.Contains(advice, setUnknownTypes)
		omitted := !strings.Contains(string(message), `"`+c.column+`"`)
		if omitted != want {
			m.w.t.Errorf("%s is omitted: %t, but the advice for that is: %s", c.column, omitted, advice)
		}
		if !omitted && (!m.advised || c.advice != leaveOut) {
			m.columns = append(m.columns, c)
		}
	}
}

func (m *mirror) pipeline() string {
	envelope := "debezium"
	if m.flat {
		envelope = "debezium-flat, tombstones: delete"
	}
	var times, columns string
	for _, c := range m.columns {
		expression := "s." + c.column
		unit, needsUnit := strings.CutPrefix(c.bareAdvice, "`times`: ")
		switch {
		case !m.advised || !m.bare:
		case needsUnit:
			times += c.column + ": " + unit + ", "
		case c.bareAdvice == writeFloat:
			expression = "float(" + expression + ")"
		}
		columns += ", " + c.column + ": " + expression
	}
	return fmt.Sprintf(`
streams: [{name: s, topic: $TOPIC, envelope: %s, timezone: %s, times: {%s}}]
output:
  table: %s
  upsert_key: [id, day, tag]
  columns: {id: s.id, day: s.day, tag: s.tag, changes: s.changes, note: s.note%s}`,
		envelope, mirrorZone, times, m.copy, columns)
}

// advice returns what a column's dead letters must say, or "" if it must make none.
func (m *mirror) advice(c mirrorColumn) string {
	switch {
	case m.advised && m.bare:
		return c.lastAdvice
	case m.advised:
		return ""
	case c.bareAdvice == writeFloat && m.bare: // that advice is for when this one has been followed
		return setDecimalMode
	case m.bare:
		return cmp.Or(c.bareAdvice, c.advice)
	}
	return c.advice
}

var (
	blamedColumn = regexp.MustCompile(`^(?:column|field) (\w+): `)
	idInKey      = regexp.MustCompile(`"id":(\d+)`)
)

// checkDeadLetters returns the ids of the rows that have one.
func (m *mirror) checkDeadLetters() (ids []string) {
	t := m.w.t
	var letters []struct{ Key, Detail string }
	m.w.must(json.Unmarshal([]byte(m.w.query(`select coalesce(json_agg(d), '[]') from (
		select convert_from(key, 'UTF8') as key, detail from enrichd.dead_letters
		where pipeline = '`+m.w.name+`' order by id) d`)), &letters))

	advice := map[string]string{}
	for _, c := range m.columns {
		if a := m.advice(c); a != "" {
			advice[c.column] = a
		}
	}
	unseen := maps.Clone(advice)
	reported := map[string]bool{}
	for _, letter := range letters {
		ids = append(ids, idInKey.FindStringSubmatch(letter.Key)[1])
		if !m.full && strings.Contains(letter.Detail, setFullIdentity) {
			continue
		}
		var column string
		if match := blamedColumn.FindStringSubmatch(letter.Detail); match != nil {
			column = match[1]
		}
		expected := advice[column] != "" && strings.Contains(letter.Detail, advice[column])
		if !expected && !reported[column] {
			reported[column] = true
			t.Errorf("row %s has the dead letter: %s", ids[len(ids)-1], letter.Detail)
		}
		delete(unseen, column)
	}
	if len(unseen) > 0 {
		t.Errorf("these columns have made no dead letter: %v", slices.Sorted(maps.Keys(unseen)))
	}
	return ids
}

// checkRows compares the copy with the source, but for the rows that have a dead letter.
func (m *mirror) checkRows(excused []string) {
	differences := []string{
		"case when s.id is null then 'is extra' when c.id is null then 'is missing' end",
		"case when (s.changes, s.note) <> (c.changes, c.note) then 'is stale' end",
	}
	var unproved []string
	for _, c := range m.columns {
		if c.loss == alwaysLost || c.loss == lostByDefault && !m.advised {
			continue
		}
		as := "(" + cmp.Or(c.as, "%s") + ")::text"
		got := fmt.Sprintf(as, "c."+c.column)
		want := fmt.Sprintf(as, "s."+c.column)
		differs := fmt.Sprintf("s.id = c.id and %s is distinct from %s", got, want)
		if !m.full && m.warns(c, "Debezium writes null for a large value") {
			lost := fmt.Sprintf("(%s is null and %s is not null and s.changes > 0)", got, want)
			differs += " and not " + lost
			// Of whole events only a key change loses such a value. An update that would is a dead letter.
			if m.flat && c.large != "" && m.advice(c) == "" {
				unproved = append(unproved, fmt.Sprintf("case when not bool_or(%s) then 'the loss of %s' end", lost, c.column))
			}
		}
		differences = append(differences, fmt.Sprintf(
			"case when %s then format('%s: got %%L, want %%L', left(%s, 80), left(%s, 80)) end",
			differs, c.column, got, want))
		if m.advice(c) == "" {
			unproved = append(unproved, fmt.Sprintf("case when count(c.%[1]s) = 0 then '%[1]s' end", c.column))
		}
	}
	compared := fmt.Sprintf("%s s full join %s c using (id, day, tag)", m.source, m.copy)
	notExcused := "id <> all ('{" + strings.Join(excused, ",") + "}')"
	found := m.w.query(fmt.Sprintf(`set jit = off;
		select string_agg(format('row %%s %%s', id, difference), E'\n') from (
			select min(id) as id, difference from %s, unnest(array[%s]) difference
			where difference is not null and %s group by difference order by difference) d`,
		compared, strings.Join(differences, ", "), notExcused))
	if found != "NULL" {
		m.w.t.Errorf("without a dead letter:\n%s", found)
	}
	// Each column has had a value to compare, and no warning of a lost large value is false.
	m.w.want(fmt.Sprintf("select array_remove(array[%s], null) from %s where %s",
		strings.Join(unproved, ", "), compared, notExcused), "{}")
}
