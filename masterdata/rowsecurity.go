package masterdata

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// rowSecuritySQL finds the tables with row-level security that a read of the relation $1 reaches, and as whom.
// A view reads as its owner, unless it has security_invoker. A partition that is read through its parent is under the
// parent's policies alone.
const rowSecuritySQL = `
	with recursive edges (above, below, inherited) as not materialized (
		select ev_class, refobjid, false from pg_rewrite r
		join pg_depend on classid = 'pg_rewrite'::regclass and objid = r.oid and refclassid = 'pg_class'::regclass
		where ev_type = '1' and refobjid <> ev_class
		union all
		select inhparent, inhrelid, true from pg_inherits),
	me (oid) as (select oid from pg_roles where rolname = current_user),
	reached (oid, reader, inherited) as (
		select $1::oid, (table me), false
		union
		select e.below,
			case when e.inherited then r.reader
				when exists (select from pg_options_to_table(c.reloptions)
					where case when option_name = 'security_invoker' then option_value::bool end) then (table me)
				else c.relowner end,
			e.inherited
		from reached r join pg_class c using (oid) join edges e on e.above = r.oid)
	select c.oid::regclass::text, quote_ident(rolname), c.oid = $1::oid, r.inherited
	from reached r join pg_class c using (oid) join pg_roles on pg_roles.oid = r.reader
	where c.relrowsecurity and not (rolsuper or rolbypassrls)
		and (c.relforcerowsecurity or not pg_has_role(r.reader, c.relowner, 'usage'))
	order by r.inherited, 1, 2`

const (
	policiesApply = "%s has row-level security for the role %s, so a row that its policies hide is a miss; " +
		"if all rows are meant, add a policy that lets %[2]s select them, or give it BYPASSRLS"
	policiesBypassed = "the partition %s has row-level security, which does not apply when it is read through %s: " +
		"rows that its policies hide are looked up too"
)

// A guardedTable is a row of rowSecuritySQL.
type guardedTable struct {
	Name, Reader    string
	Root, Inherited bool
}

func (t *table) CheckRowSecurity(ctx context.Context) (warnings []string, err error) {
	rows, _ := t.db.pool.Query(ctx, rowSecuritySQL, t.relation.OID)
	guarded, err := pgx.CollectRows(rows, pgx.RowToStructByPos[guardedTable])
	for _, g := range guarded {
		if g.Inherited { // they come last, and one stands for all
			return append(warnings, fmt.Sprintf(policiesBypassed, g.Name, t.relation.Name)), nil
		}
		name := g.Name
		if !g.Root {
			name += ", which " + t.relation.Name + " reads,"
		}
		warnings = append(warnings, fmt.Sprintf(policiesApply, name, g.Reader))
	}
	return warnings, err
}
