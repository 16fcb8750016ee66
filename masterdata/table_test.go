package masterdata_test

import (
	"crypto/rand"
	"errors"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// Key k has k % 10 rows, so a range's limit falls before, inside and after the rows of a key.
const oneToMany = `create table m as
		select k, k * 100 + n as label from generate_series(1, 30) k, generate_series(1, k % 10) n;
	create index on m (k);`

func TestRelationsAndConditions(t *testing.T) {
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, oneToMany+`
		create view seen as select * from m where label % 3 > 0;
		create materialized view kept as table m; create index on kept (k);
		create table hashed as table m; create index on hashed using hash (k);
		create table partial as table m; create index on partial (k) where label % 2 = 0;
		create table parts (like m including indexes) partition by hash (k);
		create table part0 partition of parts for values with (modulus 2, remainder 0);
		create table part1 partition of parts for values with (modulus 2, remainder 1);
		insert into parts table m;
		create schema "Odd.One"; create table "Odd.One"."a ""b""" as select k as "Order", label from m;
		create index on "Odd.One"."a ""b""" ("Order")`)
	var keys []string
	for i := range 35 {
		keys = append(keys, strconv.Itoa(i*12%35))
	}
	for _, c := range []struct {
		table, key, where string
		ranges            bool
	}{
		{"m", "k", "", true},
		{"m", "k", "m.label % 2 = 0 or k = 7 -- lucky", true},
		{"seen", "k", "k > 3", false},
		{"kept", "k", "", true},
		{"hashed", "k", "", false},
		{"partial", "k", "label % 2 = 0", true},
		{"parts", "k", "", true},
		{`"Odd.One"."a ""b"""`, "Order", "", true},
	} {
		t.Run(c.table, func(t *testing.T) {
			lookup{url, c.table, c.where, []string{c.key}}.equalsSQL(t, c.ranges, keys...)
		})
	}
}

func TestProblemsAreFoundBeforeAnyProbe(t *testing.T) {
	admin := sandboxtest.Database(t)
	role := "u" + strings.ToLower(rand.Text())
	sandboxtest.Exec(t, admin, oneToMany+strings.ReplaceAll(`create role $USER login;
		create table bare as table m; create view slow as table bare;
		create table second as table m; create index on second (label, k);
		create table partial as table m; create index on partial (k) where k > 1;
		create table parts (like m) partition by list (k);
		create table part0 partition of parts for values in (0); create index on part0 (k);
		create table part1 partition of parts default;
		create materialized view unfilled as table m with no data; create index on unfilled (k);
		grant select on all tables in schema public to $USER;
		create table secret (like m including indexes); grant select (k) on secret to $USER`, "$USER", role))
	user, err := url.Parse(admin)
	if err != nil {
		t.Fatal(err)
	}
	user.User = url.User(role)
	for _, c := range []struct{ table, key, where, want string }{
		{"bare", "k", "", `CREATE INDEX ON public.bare ("k")`},
		{"second", "k", "", "no index"},
		{"partial", "k", "", "no index"},
		{"parts", "k", "", "no index"},
		{"unfilled", "k", "", "not been populated"},
		{"secret", "k", "", `SELECT privilege on column "label"`},
		{"secnod", "k", "", "second"},
		{"m", "lable", "", `did you mean "label"`},
		{"m", "k", "active", `column "active" does not exist`},
	} {
		_, _, err := lookup{user.String(), c.table, c.where, []string{c.key}}.prepare(t)
		if _, ok := errors.AsType[pg.Problem](err); !ok || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
	_, warning, err := lookup{url: user.String(), table: "slow", key: []string{"k"}}.prepare(t)
	if err != nil || !strings.Contains(warning, "no index") {
		t.Errorf("a view without an index: %q, %v", warning, err)
	}
}

func TestChangedColumnsFailTheProbe(t *testing.T) {
	url := sandboxtest.Database(t)
	for _, change := range []string{"alter label type real", "alter k type text", "drop label"} {
		t.Run(change, func(t *testing.T) {
			table := keyedBy(t, url, "int", "1").mustPrepare(t)
			sandboxtest.Exec(t, url, "alter table m "+change)
			if got, err := probe(t, table, hybridjoin.Keys, 10, "1"); !errors.Is(err, pg.ErrChanged) {
				t.Errorf("got %q, %v", got, err)
			}
		})
	}
}

func TestAWidenedKeyFailsTheProbe(t *testing.T) {
	url := sandboxtest.Database(t)
	sandboxtest.Exec(t, url, `create table m (label int, a int, k int, primary key (a, k));
		insert into m values (1, 1, 1)`)
	table := lookup{url: url, table: "m", key: []string{"a", "k"}}.mustPrepare(t)
	sandboxtest.Exec(t, url, "alter table m alter k type bigint; insert into m values (2, 1, 3000000000)")
	if got, err := probe(t, table, hybridjoin.Keys, 10, "1|1", "1|3000000000"); !errors.Is(err, pg.ErrChanged) {
		t.Errorf("got %q, %v", got, err)
	}
}
