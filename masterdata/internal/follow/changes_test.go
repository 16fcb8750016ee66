package follow_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

const items = `create table items (id int primary key, code text, price int);
	insert into items values (1, 'a', 10), (2, 'b', 20);`

func TestEveryKindOfWrite(t *testing.T) {
	const schema = items + "alter table items replica identity full; create table other (id int primary key)"
	eachMode(t, schema, func(_ *testing.T, r *rig) {
		r.subscribe("items", "id")
		r.subscribe("items", "price", "code")
		r.subscribe("other", "id")
		r.start()
		r.after("insert into items values (3, 'c', 30), (4, null, 40)", "3;4", `30|"c"`, "")
		r.after("update items set price = 11 where id = 1", "1", `10|"a";11|"a"`, "")
		r.after("update items set id = 5 where id = 2", "2;5", `20|"b"`, "")
		r.after("delete from items where id = 3; insert into other values (7)", "3", `30|"c"`, "7")
		r.after("insert into items values (1, 'x', 1), (6, 'f', 60) on conflict (id) do update set code = 'z'",
			"1;6", `11|"a";11|"z";60|"f"`, "")
		r.after("begin; savepoint s; delete from items; rollback to s; update items set id = 0 where false; commit",
			"", "", "")
		r.after("set session_replication_role = replica; delete from other", "", "", "7")
		r.after("insert into other select generate_series(1, 500)", "", "", r.exec("select generate_series(1, 500)"))
		r.after("truncate items", all, all, "")
		r.after("alter table other rename id to di; insert into other values (0)", "", "", all)
	})
}

func TestBulkWrites(t *testing.T) {
	const schema = `create table big (k text, n int);
		insert into big select case when n < 50000 then 'same' else 'last' end, n from generate_series(1, 50000) n`
	eachMode(t, schema, func(_ *testing.T, r *rig) {
		r.subscribe("big", "k")
		r.start()
		r.after("update big set n = n + 1", all)
		r.after("do $$ begin for i in 1..30000 loop insert into big values (i); end loop; end $$", all)
		r.after("insert into big values (repeat('long', 500000)), ('short'), (repeat('longer', 500000))", all)
		r.after("insert into big values ('one')", `"one"`)
	})
}

func TestKeysDoNotDependOnTheWritersSettings(t *testing.T) {
	const id = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
	cases := []struct{ typ, literal, key string }{
		{"bigint", "-9223372036854775808", "-9223372036854775808"},
		{"numeric(9,3)", "1.5", "1.50"},
		{"numeric", "'NaN'", `"NaN"`},
		{"boolean", "true", "true"},
		{"text", `chr(233) || ' "\'`, `"é \"\\"`},
		{"varchar(5)", "''", `""`},
		{"char(5)", "'ab'", `"ab "`},
		{"uuid", "'" + id + "'", `"` + strings.ToUpper(id) + `"`},
		{"bytea", `'\x00ff5c'`, `"\\x00FF5c"`},
		{"date", "'2024-02-03'", `"2024-02-03"`},
		{"date", "'infinity'", `"infinity"`},
		{"date", "'0044-03-15 BC'", `"0044-03-15 BC"`},
		{"timestamp", "'2024-02-03 04:05:06.7'", `"2024-02-03T04:05:06.700"`},
		{"timestamptz", "'2024-02-03 04:05:06Z'", `"2024-02-03T06:05:06+02:00"`},
		{"positive", "7", "7"},
		{"citext", "'Abc'", all},
		{"float8", "0.1", all},
	}
	schema := `create extension citext; create domain positive as int check (value > 0);
		alter database $DB set datestyle = 'SQL, DMY'; alter database $DB set bytea_output = 'escape';`
	insert := ""
	stale := []string{}
	for i, c := range cases {
		schema += fmt.Sprintf("create table t%d (k %s);", i, c.typ)
		insert += fmt.Sprintf("insert into t%d values (%s);", i, c.literal)
		stale = append(stale, c.key)
	}
	eachMode(t, schema, func(_ *testing.T, r *rig) {
		for i := range cases {
			r.subscribe(fmt.Sprint("t", i), "k")
		}
		r.start()
		r.after("set datestyle = German; set timezone = 'Asia/Kathmandu'; set client_encoding = latin1;"+insert, stale...)
	})
}

func TestAKeyOutsideTheReplicaIdentity(t *testing.T) {
	t.Parallel()
	r := newRig(t, master.Replication, sandboxtest.Postgres(t).URL(), items)
	r.subscribe("items", "id")
	r.subscribe("items", "code")
	r.start()
	r.after("insert into items values (3, 'c')", "3", `"c"`)
	r.after("update items set code = 'x' where id = 1", "1", all)
	r.after("update items set id = 4 where id = 1", "1;4", all)
	r.after("delete from items where id = 2", "2", all)
}

func TestPartitions(t *testing.T) {
	eachMode(t, `create table parts (id int primary key, n int) partition by range (id);
		create table low partition of parts for values from (0) to (10);
		create table high partition of parts for values from (10) to (30) partition by range (id);
		create table teens (n int, id int not null); alter table high attach partition teens for values from (10) to (20)`,
		func(t *testing.T, r *rig) {
			parts := r.subscribe("parts", "id")
			r.subscribe("low", "id")
			r.start()
			r.after("insert into parts values (1), (2)", "1;2", "1;2")
			r.after("insert into teens (id) values (11); insert into high values (12)", "11;12", "")
			r.exec("update parts set id = 13 where id = 1")
			parts.want("after a row has moved", time.Now(), "1;13")
			r.after("truncate low", all, all)

			r.exec("create table twenties partition of high for values from (20) to (30)")
			if r.mode == master.Triggers {
				r.awaitWarning("twenties")
				parts.wantDistrust()
				warning, err := parts.table.CheckFollow(t.Context(), r.mode)
				if err != nil || !strings.Contains(warning, "follow-sql") {
					t.Errorf("the check gives %q, %v", warning, err)
				}
				r.setUp(parts.table)
			}
			parts.want("with a new partition", time.Now(), all)
			r.after("truncate parts", all, all)
			r.after("insert into twenties values (21)", "21", "")
			r.after("alter table high detach partition teens", all, "")
			r.after("delete from teens", "", "")
			r.after("alter table high attach partition teens for values from (10) to (20)", all, "")
			r.after("drop table twenties", all, "")
		})
}

func TestInheritanceAndOddNamesUnderAPlainOwner(t *testing.T) {
	const table = `"a.b"."it's $body$ ""\%s` + "\n" + `"`
	const schema = `create role owner login; grant create on database $DB to owner; create role writer; set role owner;
		create schema "a.b"; create table ` + table + ` ("$body$'""%d" int);
		create table "a.b".child () inherits (` + table + `);
		grant usage on schema "a.b" to writer; grant all on all tables in schema "a.b" to writer`
	eachMode(t, schema, func(_ *testing.T, r *rig) {
		superuser := r.url
		r.url = as("owner", superuser)
		r.subscribe(table, `$body$'"%d`)
		r.url = superuser
		r.start()
		r.after(`set role writer; insert into "a.b".child values (1); insert into `+table+" values (2)", "1;2")
		r.after("set role writer; delete from "+table, "1;2")
	})
}

// as returns a URL for another user.
func as(user, url string) string {
	_, server, _ := strings.Cut(url, "@")
	return "postgres://" + user + "@" + server
}
