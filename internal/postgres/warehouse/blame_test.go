package warehouse_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// impatient is added to the URL of a writer.
const impatient = "&statement_timeout=400"

func TestAnErrorThatFollowsARowIsItsDeadLetter(t *testing.T) {
	const generated = `create table fact (seq serial, v int,
		w int generated always as (case v when 0 then 'NaN' else v::numeric end) stored)`
	const longKey = `create function long(v int) returns text immutable language sql as
			'select string_agg(md5(i::text), '''') from generate_series(0, 1000) i where v = 0';
		create index on fact (long(v))`
	// COMMIT runs the query of a cursor that is held.
	const atCommit = plainTable + `create function guard() returns trigger language plpgsql as $$
			begin execute 'declare c cursor with hold for select 1 / (random() * 0)::int'; return null; end $$;
		create trigger guard after insert on fact for each row when (new.v = 0) execute function guard()`
	for name, c := range map[string]struct{ table, detail string }{
		"generated column": {generated, "0A000"},
		"index row":        {plainTable + longKey, "54000"},
		"a full disk":      {raising("raise disk_full"), "53100"},
		"a cancellation":   {raising("raise query_canceled"), "57014"},
		"a deadlock":       {raising("raise deadlock_detected"), "40P01"},
		"the fence's code": {raising("raise sqlstate 'EN001'"), "EN001"},
		"a missing table":  {raising("insert into missing values (1)"), "42P01"},
		"a timeout":        {raising("perform pg_sleep(60)"), "57014"},
		"at COMMIT":        {atCommit, "22012"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url := database(t, c.table)
			w := newWriter(t, url+impatient)
			lease := w.claim(0)
			w.commit(w.chunk(lease, 0, "0"), w.chunk(lease, 1, "1"), w.chunk(lease, 2, "2"))
			w.commit(w.chunk(lease, 3, "3 0")) // alone, so that only the witness can tell
			sandboxtest.Want(t, url, loaded, "1;2")
			sandboxtest.Want(t, url, "select kafka_offset from enrichd.dead_letters where detail ~ '"+c.detail+"'", "0;3")
		})
	}
}

func TestAValidatingTriggerMakesDeadLettersThoughNoRecordIsGood(t *testing.T) {
	const positive = "if (new.v > 0) is not true then "
	for name, c := range map[string]struct{ when, check, accepted string }{
		"nulls too":        {"before", positive + "raise 'bad'", ""},
		"as a constraint":  {"before", positive + "raise check_violation", ""},
		"after the insert": {"after", positive + "perform 1 / new.v", ""},
		"outdated":         {"before", "if new.v <= (select max(v) from fact) then raise 'old'", "9"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url := database(t, `create table fact (seq serial, v int not null);
				create function guard() returns trigger language plpgsql as $$
					begin `+c.check+`; end if; return new; end $$;
				create trigger guard `+c.when+" insert on fact for each row execute function guard()")
			w := newWriter(t, url)
			lease := w.claim(0)
			if c.accepted != "" {
				w.commit(w.chunk(lease, 0, c.accepted))
			}
			w.commit(w.chunk(lease, 1, slices.Repeat([]string{"0"}, 12)...))
			sandboxtest.Want(t, url, loaded, c.accepted)
			sandboxtest.Want(t, url, "select count(*) from enrichd.dead_letters", "12")
		})
	}
}

func (w *writer) awaitOutage(text string) {
	w.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(5 * time.Millisecond) {
		err := w.Outage()
		if err != nil && strings.Contains(err.Error(), text) {
			return
		}
		if time.Now().After(deadline) {
			w.t.Fatalf("the outage is %v, want %q", err, text)
		}
	}
}

func TestAnErrorThatFollowsNoRowIsWaitedOut(t *testing.T) {
	trigger := func(when, level, statement string) string {
		return `create function guard() returns trigger language plpgsql as $$
			begin ` + statement + `; return new; end $$;
			create trigger guard ` + when + " insert on fact for each " + level + " execute function guard()"
	}
	const audit = "create table audit (v int, who text not null);"
	for name, c := range map[string]struct{ fault, cause string }{
		"a missing table":       {trigger("after", "row", "insert into missing values (1)"), "42P01"},
		"a missing column":      {trigger("before", "row", "new.w := 1"), "42703"},
		"a trigger that raises": {trigger("before", "row", "raise 'closed'"), "closed"},
		"a statement's trigger": {trigger("before", "statement", "raise 'closed'"), "closed"},
		"another table's null":  {audit + trigger("before", "row", "insert into audit values (new.v)"), "23502"},
		"all rows are too slow": {trigger("before", "row", "perform pg_sleep(60)"), "57014"},
	} {
		for _, history := range []string{"at the start", "later"} {
			looksLikeValidation := name == "a trigger that raises" || name == "another table's null"
			if looksLikeValidation && history == "at the start" {
				continue // only a record that has been accepted can tell these from a sound trigger
			}
			t.Run(name+" "+history, func(t *testing.T) {
				t.Parallel()
				url := database(t, "create table fact (seq serial, v int unique)")
				w := newWriter(t, url+impatient)
				lease := w.claim(0)
				if history == "later" {
					w.commit(w.chunk(lease, 0, "9"))
				}
				sandboxtest.Exec(t, url, c.fault)
				done := w.start(w.chunk(lease, 1, "1"), w.chunk(lease, 2, "2"))
				w.awaitOutage(c.cause)
				sandboxtest.Exec(t, url, "drop trigger guard on fact")
				must(t, <-done)
				must(t, w.Outage())
				sandboxtest.Want(t, url, "select v from fact where v < 9 order by seq", "1;2")
				sandboxtest.Want(t, url, letters, "")
			})
		}
	}
}

func TestALockOnOneRowIsNotTakenForItsSlowness(t *testing.T) {
	t.Parallel()
	url := database(t, "create table fact (seq serial, v int unique)")
	w := newWriter(t, url+impatient)
	lease := w.claim(0)
	w.commit(w.chunk(lease, 0, "1"))
	other, err := pgx.Connect(t.Context(), url)
	must(t, err)
	_, err = other.Exec(t.Context(), "begin; insert into fact (v) values (2)")
	must(t, err)
	done := w.start(w.chunk(lease, 1, "2"))
	w.awaitOutage("55P03")
	must(t, other.Close(t.Context()))
	must(t, <-done)
	sandboxtest.Want(t, url, loaded, "1;2")
}

func TestAPolicyRefusesARowButALostPrivilegeDoesNot(t *testing.T) {
	t.Parallel()
	admin := database(t, `create table fact (seq int generated always as identity, v int);
		create table audit (v int); alter table audit enable row level security;
		create policy positive on audit with check (v > 0);
		create function note() returns trigger language plpgsql as
			'begin insert into audit values (new.v); return null; end';
		create trigger note after insert on fact for each row execute function note()`)
	must(t, open(t, admin).Migrate(t.Context()))
	url, exec := newUser(t, admin)
	exec("grant usage on schema enrichd to $USER; grant all on all tables in schema enrichd, public to $USER")
	w := newWriter(t, url)
	lease := w.claim(0)
	w.commit(w.chunk(lease, 0, "1", "0"))
	exec("revoke insert on audit from $USER")
	done := w.start(w.chunk(lease, 2, "2"))
	w.awaitOutage("permission denied")
	exec("grant insert on audit to $USER")
	must(t, <-done)
	sandboxtest.Want(t, admin, loaded, "1;2")
	sandboxtest.Want(t, admin, letters, "1|rejected")
}
