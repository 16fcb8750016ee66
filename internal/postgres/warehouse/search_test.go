package warehouse_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// A value of the table staff is an id and its boss's, as id*1000 + boss. 0 is no boss, and 999 breaks a check.
const staff = `create table fact (seq serial, v int check (v %% 1000 <> 999),
	id int generated always as (v / 1000) stored unique,
	boss int generated always as (nullif(v %% 1000, 0)) stored references fact (id) %s);`

// soundStaff is the oracle: the given values without those that lead to a bad or a missing boss.
const soundStaff = `
	with recursive given as (select * from unnest('{%s}'::int[]) with ordinality g(v, n)),
	bad as (
		select v from given where v %% 1000 <> 0 and v %% 1000 not in (select v / 1000 from given)
		union select given.v from given join bad on given.v %% 1000 = bad.v / 1000)
	select v from given where v not in (table bad) order by n`

func TestTheLargestSetOfRelatedRowsIsLoadedInOrder(t *testing.T) {
	for _, timing := range []string{"", "deferrable initially deferred"} {
		t.Run(timing, func(t *testing.T) {
			url := database(t, fmt.Sprintf(staff, timing))
			w := newWriter(t, url)
			lease := w.claim(0)
			r := rand.New(rand.NewPCG(1, 2))
			const people = 40
			for round := range 5 {
				var values []string
				for _, i := range r.Perm(people) {
					bosses := []int{0, 998, 999, 1 + r.IntN(people)}
					values = append(values, fmt.Sprint((i+1)*1000+bosses[min(r.IntN(25), 3)]))
				}
				w.commit(w.chunk(lease, round*people, values...))
				oracle := fmt.Sprintf(soundStaff, strings.Join(values, ","))
				sandboxtest.Want(t, url, loaded, sandboxtest.Query(t, url, oracle))
				sandboxtest.Want(t, url, "select (select count(*) from fact) + count(*) from enrichd.dead_letters", "40")
				sandboxtest.Exec(t, url, "delete from fact; delete from enrichd.dead_letters")
			}
		})
	}
}

func TestNoRowIsRefusedForItsNeighbour(t *testing.T) {
	afterStatement := func(condition string) string {
		return plainTable + `create function guard() returns trigger language plpgsql as $$
			begin if (select ` + condition + ` from added) then raise 'no'; end if; return null; end $$;
			create trigger guard after insert on fact referencing new table as added execute function guard()`
	}
	const balanced = plainTable + `create function guard() returns trigger language plpgsql as $$
		begin if (select sum(v) <> 0 from fact where abs(v) = abs(new.v)) then raise 'no'; end if; return null; end $$;
		create constraint trigger guard after insert on fact initially deferred for each row execute function guard()`
	immediate := fmt.Sprintf(staff, "")
	deferred := fmt.Sprintf(staff, "initially deferred")
	for name, c := range map[string]struct{ table, values, want string }{
		"the first of two wins":      {immediate, "1003 1000 3000", "1003;3000"},
		"also beside an orphan":      {deferred, "1003 1000 4998 3000", "1003;3000"},
		"unless it is an orphan":     {deferred, "1998 1000 2001", "1000;2001"},
		"a statement's trigger":      {afterStatement("min(v) < 0"), "1 -2 3 -4 5", "1;3;5"},
		"a limit on each statement":  {afterStatement("count(*) > 2"), "1 2 3 4 5", "1;2;3;4;5"},
		"entries that must balance":  {balanced, "1 -1 2 3 -3 4 5 -5", "1;-1;3;-3;5;-5"},
		"entries that are scattered": {balanced, "1 2 3 4 -1 -2 -4", "1;2;4;-1;-2;-4"},
	} {
		t.Run(name, func(t *testing.T) {
			url := database(t, c.table)
			w := newWriter(t, url)
			w.commit(w.chunk(w.claim(0), 0, strings.Fields(c.values)...))
			sandboxtest.Want(t, url, loaded, c.want)
		})
	}
}

func TestRelatedRowsAreFoundThoughErrorsHideTheirKeys(t *testing.T) {
	admin := database(t, fmt.Sprintf(staff, "initially deferred"))
	must(t, open(t, admin).Migrate(t.Context()))
	url, exec := newUser(t, admin)
	exec(`grant usage on schema enrichd to $USER; grant all on all tables in schema enrichd to $USER;
		grant insert on fact to $USER; grant usage on fact_seq_seq to $USER`)
	w := newWriter(t, url)
	w.commit(w.chunk(w.claim(0), 0, "1002", "7998", "2003", "4005", "5004", "8007", "3000"))
	sandboxtest.Want(t, admin, loaded, "1002;2003;4005;5004;3000")
}
