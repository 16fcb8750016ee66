package follow

import (
	"fmt"
	"strings"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// SQL returns the statements with which a table's owner sets it up. They find its partitions when they run,
// and may be run again. A table that cannot be followed gives a pg.Problem.
func (m Mode) SQL(t Table) (string, error) {
	if err := m.obstacle(member{Name: t.Name, Kind: t.Kind}); err != nil {
		return "", err
	}
	root := literal(t.SQL) + "::regclass"
	family := fmt.Sprintf(familySQL, root)
	if m == replication {
		body := fmt.Sprintf(publishBody, family, root, identitySQL, t.publication(), virtualSQL, literal(virtualObstacle))
		return fmt.Sprintf("-- Publish the changes to %q.\ndo %s;\n", t.SQL, dollarQuote(body)), nil
	}
	var columns []string
	for _, column := range t.sortedKey() {
		columns = append(columns, "r."+pg.Quote(column)+`::text collate "C"`)
	}
	function := schemaOf(t.SQL) + "." + objectName(t.SQL, t.channel())
	key := "array[" + strings.Join(columns, ", ") + "]"
	if columns == nil {
		key += "::text[]"
	}
	notify := fmt.Sprintf(notifyBody, t.channel(), key)
	attach := fmt.Sprintf(attachBody, family, t.channel(), literal(function))
	settings := strings.Join(textSettings, " set ")
	return fmt.Sprintf(`-- Notify the changes to %q, by the key %q.
create or replace function %s() returns trigger language plpgsql
set search_path = pg_catalog, pg_temp set %s as %s;

do %s;
`, t.SQL, t.sortedKey(), function, settings, dollarQuote(notify), dollarQuote(attach)), nil
}

// notifyBody takes the channel and the key of a row r. A notice is the OID of a table and some of its keys;
// without keys it stands for all of them. The server drops a transaction's repeats of a notice.
const notifyBody = `
declare
  most constant int := 2000; -- old and new rows of one table in one transaction
  counter constant text := '%[1]s.keys_' || tg_relid;
  sent int;
  keys text[] := '{}';
  notice text;
begin
  -- A notice could make the commit fail here. enrichd sees the same, and does not rely on notices then.
  if pg_notification_queue_usage() > 0.5 or current_setting('max_prepared_transactions') <> '0' then
    return null;
  end if;
  begin
    sent := coalesce(nullif(current_setting(counter, true), ''), '0');
    if tg_op in ('UPDATE', 'DELETE') and sent <= most then
      keys := array(select to_json(%[2]s)::text from old_rows r limit most + 1);
    end if;
    if tg_op in ('INSERT', 'UPDATE') and sent <= most then
      keys := keys || array(select to_json(%[2]s)::text from new_rows r limit most + 1);
    end if;
    sent := set_config(counter, (sent + cardinality(keys))::text, true);
    if tg_op <> 'TRUNCATE' and sent <= most then
      keys := array(select distinct unnest(keys));
      for i in 1 .. cardinality(keys) by 50 loop
        notice := tg_relid || ' [' || array_to_string(keys[i : i + 49], ',') || ']';
        perform pg_notify('%[1]s', case when octet_length(notice) < 7900 then notice else tg_relid::text end);
      end loop;
      return null;
    end if;
  exception when others then
    null; -- a key column has gone, say
  end;
  perform pg_notify('%[1]s', tg_relid::text);
  return null;
end
`

// attachBody takes the family, the channel and the function.
// A statement fires only the triggers of the table that it names.
const attachBody = `
declare
  member regclass;
  event record;
  state "char";
begin
  for member in
    %[1]s
    table family
  loop
    if exists (
      with recursive heirs (oid) as (select member::oid ` +
	`union select inhrelid from pg_inherits join heirs on inhparent = heirs.oid)
      select from heirs join pg_class using (oid) where relkind = 'f')
    then
      raise '%% has a foreign partition, whose writes these triggers would break', member;
    end if;
    for event in
      select '%[2]s_' || op as name, * from (values
        ('insert', 'referencing new table as new_rows'),
        ('update', 'referencing old table as old_rows new table as new_rows'),
        ('delete', 'referencing old table as old_rows'),
        ('truncate', '')) events (op, tables)
    loop
      select tgenabled into state from pg_trigger where tgrelid = member and tgname = event.name;
      if not found then
        execute format('create trigger %%I after %%s on %%s %%s for each statement execute function %%s()',
          event.name, event.op, member, event.tables, %[3]s);
      end if;
      if state is distinct from 'A' then
        execute format('alter table only %%s enable always trigger %%I', member, event.name);
      end if;
    end loop;
  end loop;
end
`

// publishBody takes the family, the table, identitySQL, the publication, virtualSQL and virtualObstacle.
const publishBody = `
declare
  member regclass;
  identified boolean;
  unfit boolean;
  tables text[];
begin
  for member, identified, unfit in
    %[1]s
    select c.oid, c.relreplident = 'f' or exists (select %[3]s),
      %[5]s
    from below join pg_class c using (oid) where c.relkind <> 'p'
  loop
    if unfit then
      raise '%% %%', member, %[6]s;
    end if;
    if not identified then -- once it is published, its updates and deletes would fail
      execute format('alter table only %%s replica identity full', member);
    end if;
    tables := tables || format('only %%s', member);
  end loop;
  -- Later partitions are published with their parent, which is safe if they inherit a primary key.
  if exists (select from pg_class c join pg_index on indrelid = c.oid
    where c.oid = %[2]s and relkind = 'p' and indisprimary and indimmediate)
  then
    tables := array[%[2]s::text];
  end if;
  if not exists (select from pg_publication where pubname = '%[4]s') then
    create publication %[4]s;
  end if;
  alter publication %[4]s set (publish = 'insert, update, delete, truncate', publish_via_partition_root = false);
  if current_setting('server_version_num')::int >= 180000 then ` +
	`-- or else a replica identity must have no generated column
    execute 'alter publication %[4]s set (publish_generated_columns = stored)';
  end if;
  if tables is not null then
    execute 'alter publication %[4]s set table ' || array_to_string(tables, ', ');
  end if;
end
`

// schemaOf returns the first part of a qualified name, as it is written there.
func schemaOf(name string) string {
	quoted := false
	return name[:strings.IndexFunc(name, func(r rune) bool {
		if r == '"' {
			quoted = !quoted
		}
		return r == '.' && !quoted
	})]
}

// literal quotes text whatever standard_conforming_strings is.
func literal(text string) string {
	quoted := "'" + strings.ReplaceAll(text, "'", "''") + "'"
	if strings.Contains(text, `\`) {
		return "E" + strings.ReplaceAll(quoted, `\`, `\\`)
	}
	return quoted
}

func dollarQuote(body string) string {
	tag := "$body$"
	for strings.Contains(body, tag) {
		tag = "$_" + tag[1:]
	}
	return tag + body + tag
}
