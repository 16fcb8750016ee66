package sandbox

import "testing"

func TestAPromotedStandbyTakesTheWrites(t *testing.T) {
	primary := mustStartPostgres(t)
	check(t, primary.exec(t.Context(), "CREATE TABLE t AS SELECT 1 AS n"))
	standby, err := primary.StartStandby(t.Context())
	check(t, err)
	defer func() { check(t, standby.Close()) }()
	both := primary.URLOn(primary.URL(), primary.Addr(), standby.Addr())

	queryText(t, both, "INSERT INTO t VALUES (2) RETURNING ''")
	check(t, primary.Demote(t.Context()))
	check(t, standby.CatchUp(t.Context(), primary))
	check(t, standby.Promote(t.Context()))
	queryText(t, both, "INSERT INTO t VALUES (4) RETURNING ''")

	for server, want := range map[*Postgres]string{primary: "3", standby: "7"} {
		if got := queryText(t, server.URL(), "SELECT sum(n)::text FROM t"); got != want {
			t.Errorf("the rows add up to %s, want %s", got, want)
		}
	}
}
