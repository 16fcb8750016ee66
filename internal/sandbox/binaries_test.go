//go:build unix

package sandbox

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	embedded "github.com/fergusstrange/embedded-postgres/v2"
)

// programs writes shell scripts with the given names and body into a new folder.
func programs(t *testing.T, dir, body string, names ...string) string {
	t.Helper()
	check(t, os.MkdirAll(dir, 0o700))
	for _, name := range names {
		check(t, os.WriteFile(filepath.Join(dir, name), []byte("#!/bin/sh\n"+body+"\n"), 0o700))
	}
	return dir
}

func TestSearchOrder(t *testing.T) {
	root, err := filepath.EvalSymlinks(t.TempDir())
	check(t, err)
	server := func(name string) string { return programs(t, root+"/"+name+"/bin", "", "initdb", "postgres") }
	inPath := server("path")
	configured := server("configured")
	newest := server("packages/15")
	server("packages/9.6")
	client := programs(t, root+"/packages/17/bin", "", "initdb")
	pgConfig := programs(t, root+"/config", "echo "+configured, "pg_config")
	packages := []string{root + "/packages/*/bin"}

	for _, c := range []struct {
		name, path string
		patterns   []string
		want       string
	}{
		{"PATH comes first", pgConfig + ":" + inPath, packages, inPath},
		{"then pg_config", client + ":" + pgConfig, packages, configured},
		{"then the newest package that has a server", client, packages, newest},
		{"none", client, nil, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Setenv("PATH", c.path)
			if got := installedBinaries(t.Context(), c.patterns); got != c.want {
				t.Errorf("found %q, want %q", got, c.want)
			}
		})
	}
}

func TestDownloadIsVerified(t *testing.T) {
	mirror := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "not PostgreSQL")
	}))
	defer mirror.Close()
	_, err := startPostgres(t.Context(), "", embedded.DownloadProvider{BaseURL: mirror.URL, CacheDir: t.TempDir()}, nil)
	for _, want := range []string{"SHA-256 mismatch", "install one"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("err = %v, want it to say %q", err, want)
		}
	}
}

// The provider's checksums admit only the published bundles, so this bundle is handed over as if
// it were cached. Like the cache, it is closed to other users.
func TestServerRunsFromADownloadedBundle(t *testing.T) {
	bundle := t.TempDir()
	programs(t, bundle+"/bin", `exec "`+mustStartPostgres(t).bin+`/${0##*/}" "$@"`, "initdb", "postgres")
	released := false
	provider := embedded.ProviderFunc(func(context.Context, embedded.BinaryRequest) (*embedded.Installation, error) {
		return &embedded.Installation{Dir: bundle, Release: func() error { released = true; return nil }}, nil
	})
	pg, err := startPostgres(t.Context(), "", provider, nil)
	check(t, err)
	defer pg.Close()
	if got := queryText(t, pg.URL(), "SELECT 'up'"); got != "up" || !released {
		t.Errorf("answer = %q, cache released = %v", got, released)
	}
}
