package store_test

import (
	"errors"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func wantProblem(t *testing.T, err error, text string) {
	t.Helper()
	if _, ok := errors.AsType[pg.Problem](err); !ok || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want a problem with %q", err, text)
	}
}

func TestInstancesMigrateAtOnce(t *testing.T) {
	url := sandboxtest.Database(t)
	var g errgroup.Group
	for range 6 {
		db := open(t, url)
		g.Go(func() error { return db.Migrate(t.Context()) })
	}
	must(t, g.Wait())
	sandboxtest.Want(t, url, "select count(*) = count(distinct version_id), max(version_id) > 0 from enrichd.migrations",
		"t|t")
	sandboxtest.Want(t, url, offsets, "")
}

func TestANewerSchemaIsRefused(t *testing.T) {
	url := sandboxtest.Database(t)
	db := open(t, url)
	must(t, db.CheckSchema(t.Context()))
	sandboxtest.Want(t, url, "select to_regnamespace('enrichd')", "NULL")
	must(t, db.Migrate(t.Context()))
	sandboxtest.Exec(t, url, "insert into enrichd.migrations (version_id, is_applied) values (9999, true)")
	wantProblem(t, db.CheckSchema(t.Context()), "version 9999")
	wantProblem(t, db.Migrate(t.Context()), "upgrade enrichd")
}
