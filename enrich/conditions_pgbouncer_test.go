//go:build pgbouncer

package enrich_test

import "testing"

func TestPgBouncerCarriesLookupsByCondition(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, rateTables)
	w.usePgBouncer("transaction", 2)
	w.wantLateralJoins()
}
