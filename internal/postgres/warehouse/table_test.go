package warehouse_test

import (
	"crypto/rand"
	"errors"
	"net/url"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func wantProblem(t *testing.T, err error, text string) {
	t.Helper()
	if _, ok := errors.AsType[pg.Problem](err); !ok || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want a problem with %q", err, text)
	}
}

// newUser returns a URL for a new role, and a function that runs SQL as the superuser with that role for $USER.
func newUser(t *testing.T, admin string) (string, func(sql string)) {
	role := "u" + strings.ToLower(rand.Text())
	exec := func(sql string) { sandboxtest.Exec(t, admin, strings.ReplaceAll(sql, "$USER", role)) }
	exec("create role $USER login")
	u, err := url.Parse(admin)
	must(t, err)
	u.User = url.User(role)
	return u.String(), exec
}

// The grants are those of docs/operations.md.
func TestTheDocumentedPrivilegesSuffice(t *testing.T) {
	for name, c := range map[string]struct {
		migrated bool
		lacking  string
		grant    string
	}{
		"to make the schema": {
			lacking: "CREATE on the database",
			grant:   "do $$ begin execute format('grant create on database %I to $USER', current_database()); end $$",
		},
		"to own the schema": {
			lacking: "CREATE on the database",
			grant:   "create schema enrichd authorization $USER",
		},
		"to use the schema": {
			migrated: true,
			lacking:  "permission denied for schema enrichd",
			grant: `grant usage on schema enrichd to $USER; grant select on enrichd.migrations to $USER;
				grant select, insert, update, delete on enrichd.checkpoints, enrichd.dead_letters, enrichd.waiting,
					enrichd.joins, enrichd.ledgers, enrichd.members, enrichd.changes, enrichd.deferred_starts,
					enrichd.topics to $USER`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			admin := database(t, "create table fact (seq int generated always as identity, n serial, v int check (v > 0))")
			if c.migrated {
				must(t, open(t, admin).Migrate(t.Context()))
			}
			url, exec := newUser(t, admin)
			wantProblem(t, open(t, url).CheckSchema(t.Context()), c.lacking)
			exec(c.grant + "; grant insert (v) on fact to $USER; grant usage on sequence fact_n_seq to $USER")
			w := newWriter(t, url)
			w.commit(w.chunk(w.claim(0), 0, "1", "0"))
			sandboxtest.Want(t, admin, loaded, "1")
			sandboxtest.Want(t, admin, letters, "1|rejected")
		})
	}
}

func TestATableThatCannotBeLoadedIsRefused(t *testing.T) {
	url, exec := newUser(t, sandboxtest.Database(t))
	exec(`create table denied (v int); create view seen as select 1 v; create table required (v int, w int not null);
		create table computed (v int generated always as (1) stored); create table secured (v int);
		alter table secured enable row level security; create table counted (id serial, v int);
		grant insert on required, computed, secured, counted to $USER`)
	db := open(t, url)
	for name, text := range map[string]string{
		"denied":   "INSERT privilege",
		"seen":     "is a view",
		"required": `give "w"`,
		"computed": "is generated",
		"secured":  "row-level security",
		"counted":  "USAGE privilege on the sequence counted_id_seq",
	} {
		table, err := warehouse.Describe(t.Context(), db.Pool(), name)
		if err == nil {
			_, err = table.Fill("v")
		}
		if err == nil {
			err = table.Check()
		}
		wantProblem(t, err, text)
	}
}
