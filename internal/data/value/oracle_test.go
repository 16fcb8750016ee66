package value

import (
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

// An oracle gathers SQL expressions, each with the text that it should give, and asks the server once.
type oracle struct{ sql, got []string }

func (o *oracle) expect(sql, got string) {
	o.sql = append(o.sql, sql)
	o.got = append(o.got, got)
}

func (o *oracle) check(t *testing.T) {
	t.Helper()
	query := "values ((" + strings.Join(o.sql, ")::text), ((") + ")::text)"
	answers := strings.Split(sandboxtest.Query(t, sandboxtest.Database(t), query), ";")
	for i, got := range o.got {
		if got != answers[i] {
			t.Errorf("%s: got %s, want %s", o.sql[i], got, answers[i])
		}
	}
}
