package masterdata_test

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
	"github.com/enrichd/enrichd/masterdata"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

func open(t *testing.T, url string) masterdata.DB {
	t.Helper()
	log := slog.New(slog.NewTextHandler(t.Output(), nil))
	db, err := masterdata.Open(url, masterdata.Options{MaxConnections: 2, Log: log})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(db.Close)
	return db
}

// A lookup names a table that has a column label.
type lookup struct {
	url, table, where string
	key               []string
}

func (l lookup) prepare(t *testing.T) (table master.Table, warning string, err error) {
	table, err = master.Of(open(t, l.url)).Describe(t.Context(), l.table)
	if err != nil {
		return nil, "", err
	}
	for _, column := range l.key {
		err = errors.Join(err, table.Key(column, time.UTC))
	}
	if l.where != "" {
		err = errors.Join(err, table.Where(t.Context(), l.where))
	}
	if _, selectErr := table.Select("label"); err != nil || selectErr != nil {
		return nil, "", errors.Join(err, selectErr)
	}
	warning, err = table.Prepare(t.Context())
	return table, warning, err
}

func (l lookup) mustPrepare(t *testing.T) master.Table {
	t.Helper()
	table, warning, err := l.prepare(t)
	if err != nil || warning != "" {
		t.Fatal(err, warning)
	}
	return table
}

// probe gives each key's labels in order with ";" between, or "bad". A key is its parts in JSON with "|" between.
func probe(t *testing.T, table master.Table, kind hybridjoin.ProbeKind, size int, keys ...string) ([]string, error) {
	results := make([]string, len(keys))
	emit := func(i int, rows hybridjoin.Rows) {
		if rows.Err() != nil {
			results[i] = "bad"
			return
		}
		var labels []string
		for label := make([]value.Value, 1); !rows.Empty(); {
			var tuple value.Tuple
			tuple, rows = rows.Next()
			value.Unpack(tuple, label)
			labels = append(labels, label[0].Text())
		}
		results[i] = strings.Join(slices.Sorted(slices.Values(labels)), ";")
	}
	settings := hybridjoin.Settings{WaitingBytes: 1 << 20, Probe: kind, ProbeRows: size}
	join := hybridjoin.New(table.Master(), emit, settings, hybridjoin.Options{MaxAge: time.Minute, Retry: table.Retry})
	defer join.Close()
	join.Add(func(yield func(string, int) bool) {
		for i, key := range keys {
			var values []value.Value
			for part := range strings.SplitSeq(key, "|") {
				values = append(values, value.OfJSON(part))
			}
			if encoded, possible, err := table.AppendKey(nil, values); err != nil {
				results[i] = "bad"
			} else if possible && !yield(string(encoded), i) {
				return
			}
		}
	})
	return results, drain(t, join)
}

// drain waits until a join has emitted all its tuples.
func drain(t *testing.T, join *hybridjoin.Join[int]) error {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for {
		if more, err := join.Wait(ctx, true); err != nil || !more {
			return err
		}
	}
}

// expected asks the server for each key's labels, with the key's parts as literals.
func (l lookup) expected(t *testing.T, keys []string) []string {
	var queries []string
	for _, key := range keys {
		conditions := []string{"true"}
		if l.where != "" {
			conditions[0] = "(" + l.where + "\n)"
		}
		for i, part := range strings.Split(key, "|") {
			switch part[0] {
			case '"':
				part = "$v$" + value.OfJSON(part).Str() + "$v$"
			case '[':
				part = "'{" + part[1:len(part)-1] + "}'"
			}
			conditions = append(conditions, pg.Quote(l.key[i])+" = "+part)
		}
		const labels = "coalesce(string_agg(label::text, ';' order by label::text), '')"
		queries = append(queries, "(select "+labels+" from "+l.table+" where "+strings.Join(conditions, " and ")+")")
	}
	return strings.Split(sandboxtest.Query(t, l.url, "select "+strings.Join(queries, ", ")), "|")
}

// equalsSQL holds both kinds of probe, in several sizes, against the server's own answer.
func (l lookup) equalsSQL(t *testing.T, hasRanges bool, keys ...string) {
	t.Helper()
	table := l.mustPrepare(t)
	want := l.expected(t, keys)
	if !slices.Contains(want, "") || slices.Max(want) == "" {
		t.Fatalf("the keys need a hit and a miss: %q", want)
	}
	if _, ok := table.Master().(hybridjoin.RangeMaster); ok != hasRanges {
		t.Errorf("has ranges: %v", ok)
	}
	for _, kind := range []hybridjoin.ProbeKind{hybridjoin.Keys, hybridjoin.Range} {
		for _, size := range []int{1, 2, 7, 1000} {
			if got, err := probe(t, table, kind, size, keys...); err != nil || !slices.Equal(got, want) {
				t.Errorf("%s of %d: %v\nkeys %q\n got %q\nwant %q", kind, size, err, keys, got, want)
			}
		}
	}
}
