package warehouse_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/postgres/warehouse"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func raising(statement string) string {
	return plainTable + `create function guard() returns trigger language plpgsql as $$
			begin ` + statement + `; return new; end $$;
		create trigger guard before insert on fact for each row when (new.v = 0) execute function guard()`
}

func TestRefusedRecordsAreIsolatedInOrder(t *testing.T) {
	typed := func(typ string) string { return "create table fact (seq serial, v " + typ + ")" }
	deferred := "create table dim as select generate_series(1, 9) id; alter table dim add unique (id);" +
		typed("int references dim (id) initially deferred")
	partitioned := typed("int") + " partition by range (v);" +
		"create table part partition of fact for values from (1) to (10)"
	for name, c := range map[string]struct{ table, bad, reason, detail string }{
		"check":          {typed("int check (v > 0)"), "0", "rejected", "fact_v_check"},
		"unique":         {typed("int unique"), "1", "rejected", "(v)=(1) already exists"},
		"deferred":       {deferred, "0", "rejected", "fact_v_fkey"},
		"no partition":   {partitioned, "0", "rejected", "no partition"},
		"trigger":        {raising("raise 'not today'"), "0", "rejected", "not today"},
		"trigger's code": {raising("raise insufficient_privilege"), "0", "rejected", "42501"},
		"unreadable":     {typed("oid"), "x", "bad_value", "column v: invalid input"},
		"bad syntax":     {typed("jsonpath"), "$$$", "bad_value", "column v: syntax error"},
		"unknown name":   {typed("regclass"), "x", "bad_value", "column v: relation"},
	} {
		t.Run(name, func(t *testing.T) {
			url := database(t, c.table)
			w := newWriter(t, url)
			lease := w.claim(0)
			first := w.chunk(lease, 0, "1", c.bad, "2 3", "4 "+c.bad+" 5", "6")
			second := w.chunk(lease, 5, c.bad, "7", c.bad)
			w.commit(first, second)
			sandboxtest.Want(t, url, loaded, "1;2;3;6;7")
			sandboxtest.Want(t, url, letters, fmt.Sprintf("1|%s;3|%[1]s;5|%[1]s;7|%[1]s", c.reason))
			sandboxtest.Want(t, url, offsets, "8")
			bothRefused := len(first.Rejected) == 2 && slices.Equal(first.Refused, []int{1, 3})
			if !bothRefused || !strings.Contains(first.Rejected[0].Detail, c.detail) {
				t.Errorf("records %v rejected: %+v", first.Refused, first.Rejected)
			}
		})
	}
}

func TestATriggerThatAsksForARetryGetsOne(t *testing.T) {
	const failTwice = "if nextval('tries') < 3 then raise serialization_failure; end if"
	url := database(t, "create sequence tries;"+raising(failTwice))
	w := newWriter(t, url)
	w.commit(w.chunk(w.claim(0), 0, "1", "0"))
	sandboxtest.Want(t, url, loaded, "1;0")
	sandboxtest.Want(t, url, "select last_value from tries", "3")
}

func TestManyRefusedRecordsAreCommittedInSteps(t *testing.T) {
	url := database(t, plainTable+"alter table fact add check (v % 100 <> 0)")
	w := newWriter(t, url)
	lease := w.claim(0)
	var chunks []*warehouse.Chunk
	for offset := 0; offset < 10_000; offset += 500 {
		records := make([]string, 500)
		for i := range records {
			records[i] = strconv.Itoa(offset + i)
		}
		chunks = append(chunks, w.chunk(lease, offset, records...))
	}
	w.commit(chunks...)
	sandboxtest.Want(t, url, loaded,
		sandboxtest.Query(t, url, "select i from generate_series(0, 9999) i where i % 100 <> 0"))
	sandboxtest.Want(t, url, letters,
		sandboxtest.Query(t, url, "select i, 'rejected' from generate_series(0, 9999, 100) i"))
	sandboxtest.Want(t, url, "select next_offset, commits > 1 from enrichd.checkpoints", "10000|t")
}
