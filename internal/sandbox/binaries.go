package sandbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"

	embedded "github.com/fergusstrange/embedded-postgres/v2"
)

// packageFolders are where package managers put PostgreSQL's programs without adding them to PATH.
var packageFolders = []string{
	"/usr/lib/postgresql/*/bin",
	"/usr/pgsql-*/bin",
	"/opt/homebrew/opt/postgresql*/bin",
	"/usr/local/opt/postgresql*/bin",
	"/home/linuxbrew/.linuxbrew/opt/postgresql*/bin",
}

// installedBinaries returns the folder of an installed PostgreSQL server, or "" if there is none.
func installedBinaries(ctx context.Context, patterns []string) string {
	if path, err := exec.LookPath("initdb"); err == nil {
		if path, err = filepath.EvalSymlinks(path); err == nil && holdsServer(filepath.Dir(path)) {
			return filepath.Dir(path)
		}
	}
	if out, err := exec.CommandContext(ctx, "pg_config", "--bindir").Output(); err == nil {
		if dir := strings.TrimSpace(string(out)); holdsServer(dir) {
			return dir
		}
	}
	for _, pattern := range patterns {
		dirs, _ := filepath.Glob(pattern) // the patterns are well-formed
		slices.SortFunc(dirs, func(a, b string) int { return cmp.Compare(majorVersion(b), majorVersion(a)) })
		if i := slices.IndexFunc(dirs, holdsServer); i >= 0 {
			return dirs[i]
		}
	}
	return ""
}

// holdsServer tells a server from the client packages, which also have pg_config or initdb.
func holdsServer(dir string) bool {
	_, initdb := exec.LookPath(filepath.Join(dir, "initdb"))
	_, postgres := exec.LookPath(filepath.Join(dir, "postgres"))
	return initdb == nil && postgres == nil
}

var digits = regexp.MustCompile(`\d+`)

// majorVersion reads the version from the name of a bin folder's parent; 0 if it has none.
func majorVersion(bin string) int {
	n, _ := strconv.Atoi(digits.FindString(filepath.Base(filepath.Dir(bin))))
	return n
}

// download gets PostgreSQL from the provider, which verifies and caches it, and returns the folder
// of its programs. They are copied into the workspace, because under root the cache is closed to
// the user that the server runs as.
func download(ctx context.Context, from embedded.BinaryProvider, w *workspace) (string, error) {
	request := embedded.BinaryRequest{Version: embedded.V17, GOOS: runtime.GOOS, GOARCH: runtime.GOARCH}
	got, err := from.Acquire(ctx, request)
	if err != nil {
		return "", fmt.Errorf("no PostgreSQL server is installed, and the download failed: %w; "+
			"install one (apt install postgresql, brew install postgresql@17) or add its bin folder to PATH", err)
	}
	dir := w.path("programs")
	err = os.CopyFS(dir, os.DirFS(got.Dir))
	if err == nil {
		err = filepath.WalkDir(dir, func(path string, _ os.DirEntry, err error) error {
			return cmp.Or(err, w.handOver(path))
		})
	}
	if got.Release != nil {
		err = errors.Join(err, got.Release())
	}
	return filepath.Join(dir, "bin"), err
}
