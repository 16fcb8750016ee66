package follow

import (
	"cmp"
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// An audit is what the catalogue says of a table at one time. The table is found by its name, as probes find it.
type audit struct {
	stamp     string          // differs after any change to the table or its reporting, even one that was undone
	relations map[uint32]bool // those whose changes are the table's
	problem   error           // why changes can go unreported
	partial   bool            // the problem is only that a partition is not set up
	noOldKey  bool            // replication does not tell the old key of a row
	notAlways bool            // some trigger does not fire in sessions that act as a replica
}

// A member is the table, a partition or child of it, or a parent through which one of those can be written.
type member struct {
	OID         uint32
	Name        string
	Kind        pg.Kind
	Stamp       string
	Root        bool // it is the table itself
	Below       bool // it is the table, or inherits from it
	Unlogged    bool
	Reports     bool // it has the triggers, or is published
	Subscribed  bool // a subscription fills it
	Identity    bool // it has a replica identity
	KeyIdentity bool // its replica identity holds the key
	Virtual     bool // see virtualSQL
	NotAlways   bool // one of its triggers is enabled, but without ALWAYS
}

// familySQL defines `below`, the table %s and what inherits from it, and `family`, which adds all their parents.
const familySQL = `with recursive
      below (oid) as (select %s::oid union select inhrelid from pg_inherits join below on inhparent = below.oid),
      family (oid) as (table below union select inhparent from pg_inherits join family on inhrelid = family.oid)`

// identitySQL selects the index that is the replica identity of c.
const identitySQL = `from pg_index i where i.indrelid = c.oid and i.indisvalid and i.indimmediate
        and case c.relreplident when 'd' then i.indisprimary when 'i' then i.indisreplident end`

// virtualSQL tells whether c has a virtual column, and no replica identity short of all its columns.
// PostgreSQL 18 refuses to update or delete from such a table once it is published.
const virtualSQL = `exists (select from pg_attribute where attrelid = c.oid and attgenerated = 'v')
      and not exists (select ` + identitySQL + `)`

const virtualObstacle = "has a virtual generated column, " +
	"so with REPLICA IDENTITY FULL a publication makes its UPDATEs and DELETEs fail; " +
	"give it a primary key as its replica identity, or use follow: triggers"

// membersSQL takes the table, the name of its triggers or publication, and the key. It locks no table.
const membersSQL = familySQL + `
	select c.oid, c.oid::regclass::text, c.relkind::text,
		concat_ws(' ', c.xmin, r.stamp, array(select xmin from pg_inherits where inhrelid = c.oid order by inhseqno),
			array(select xmin from pg_attribute
				where attrelid = c.oid and attnum > 0 and c.oid = to_regclass($1) order by attnum)),
		c.oid = to_regclass($1), c.oid in (table below), c.relpersistence <> 'p', coalesce(r.reports, false),
		exists (select from pg_subscription_rel where srrelid = c.oid),
		c.relreplident = 'f' or exists (select ` + identitySQL + `),
		c.relreplident = 'f' or exists (select ` + identitySQL + ` and $3::text[] <@ array(
			select attname::text from pg_attribute
			where attrelid = c.oid and attnum = any(i.indkey[0:i.indnkeyatts - 1]))),
		` + virtualSQL + `,
		exists (select from pg_trigger where tgrelid = c.oid and starts_with(tgname::text, $2) and tgenabled = 'O')
	from pg_class c, lateral (%s) r (stamp, reports)
	where c.oid = any(array(table family)) order by c.oid`

const triggersSQL = `
	select string_agg(concat(t.xmin, '/', p.xmin), ' ' order by t.oid),
		count(*) filter (where t.tgenabled in ('O', 'A')) = 4
	from pg_trigger t join pg_proc p on p.oid = t.tgfoid
	where t.tgrelid = c.oid and t.tgname::text in ($2 || '_insert', $2 || '_update', $2 || '_delete', $2 || '_truncate')`

// publishedSQL reads row filters and column lists as JSON, because older servers lack them.
const publishedSQL = `
	select string_agg(concat(p.xmin, '/', m.xmin), ' ' order by m.oid),
		bool_and(p.pubinsert and p.pubupdate and p.pubdelete and p.pubtruncate and not p.pubviaroot
			and to_jsonb(m) ->> 'prqual' is null and to_jsonb(m) ->> 'prattrs' is null)
	from pg_publication p join pg_publication_rel m on m.prpubid = p.oid
	where p.pubname::text = $2 and m.prrelid = any(c.oid || array(select relid::oid from pg_partition_ancestors(c.oid)))`

// A batcher is a listener or a pool.
type batcher interface {
	RunBatch(context.Context, *pgx.Batch) error
}

// audit reads all tables in one round trip.
func (m Mode) audit(ctx context.Context, db batcher, tables ...Table) ([]audit, error) {
	var batch pgx.Batch
	batch.Queue("select set_config('jit', 'off', true)")
	audits := make([]audit, len(tables))
	for i, t := range tables {
		reporting := triggersSQL
		name := t.channel()
		if m == replication {
			reporting = publishedSQL
			name = t.publication()
		}
		sql := fmt.Sprintf(membersSQL, "to_regclass($1)", reporting)
		batch.Queue(sql, t.SQL, name, t.Key).Query(func(rows pgx.Rows) error {
			members, err := pgx.CollectRows(rows, pgx.RowToStructByPos[member])
			audits[i] = m.evaluate(t, members)
			return err
		})
	}
	return audits, db.RunBatch(ctx, &batch)
}

const runFollowSQL = "its owner must run the SQL that `enrichd follow-sql` prints"

// evaluate makes the audit of a table from its members. Of several problems it keeps the gravest.
func (m Mode) evaluate(t Table, members []member) audit {
	a := audit{stamp: fmt.Sprint(members), relations: map[uint32]bool{}}
	var impossible, unset, unsetPartition error
	if len(members) == 0 {
		impossible = pg.Problemf("there is no table %s", t.Name)
	}
	reporting := false
	for _, r := range members {
		holdsRows := r.Below && r.Kind != pg.Partitioned
		if m == replication && !holdsRows { // replication reports a change under the table that stores the row
			continue
		}
		a.relations[r.OID] = true
		reporting = reporting || r.Reports
		if m == replication && !r.KeyIdentity {
			a.noOldKey = true
		}
		a.notAlways = a.notAlways || m == triggers && r.NotAlways
		impossible = cmp.Or(impossible, m.obstacle(r))
		if r.Below && !r.Root {
			unsetPartition = cmp.Or(unsetPartition, m.missingSetup(r))
		} else {
			unset = cmp.Or(unset, m.missingSetup(r))
		}
	}
	a.problem = cmp.Or(impossible, unset, unsetPartition)
	a.partial = impossible == nil && unset == nil && reporting
	return a
}

var notTables = map[pg.Kind]string{
	pg.View:             "a view",
	pg.MaterialisedView: "a materialised view",
	pg.Foreign:          "a foreign table",
}

// obstacle returns why no set-up would make a member report its changes.
func (m Mode) obstacle(r member) error {
	switch {
	case notTables[r.Kind] != "":
		return pg.Problemf("%s is %s, and only tables can be followed; rely on max_age", r.Name, notTables[r.Kind])
	case m == replication && r.Unlogged:
		return pg.Problemf("%s is unlogged, so replication never sees its changes; use follow: triggers", r.Name)
	case m == replication && r.Virtual:
		return pg.Problemf("%s %s", r.Name, virtualObstacle)
	case m == triggers && r.Subscribed:
		return pg.Problemf("%s is filled by a subscription, which fires no statement triggers; "+
			"use follow: replication", r.Name)
	}
	return nil
}

// missingSetup returns what a member's set-up lacks.
func (m Mode) missingSetup(r member) error {
	switch {
	case m == replication && !r.Identity:
		return pg.Problemf("%s has no replica identity, "+
			"without which a publication makes its UPDATEs and DELETEs fail; "+
			"%s, which sets REPLICA IDENTITY FULL where there is no primary key", r.Name, runFollowSQL)
	case r.Reports:
		return nil
	case m == replication:
		return pg.Problemf("the publication for %s is missing, or leaves out some of its changes; %s", r.Name, runFollowSQL)
	}
	return pg.Problemf("the triggers for this key on %s are missing or disabled; %s", r.Name, runFollowSQL)
}
