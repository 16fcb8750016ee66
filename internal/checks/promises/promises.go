// Package promises lets tests check that what earlier releases offered is still there, unchanged: exported Go names,
// commands and flags, keys of the pipeline file, HTTP routes and metrics. Additions pass.
//
// Each release has a folder of text snapshots under releases, so the check needs neither the git history nor a network.
// The tests named TestPromised... describe the current code and compare it with every folder. They are in this
// package, but for that of the commands, which only package main can reach. "make snapshot RELEASE=NAME" has the same
// tests write a new folder.
package promises

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

// snapshotVariable names the release whose snapshots the tests are to write.
const snapshotVariable = "ENRICHD_SNAPSHOT"

// Check fails the test if current breaks a promise in the snapshot that any release has under the name file.
func Check(t *testing.T, file string, current Surface) {
	t.Helper()
	if release := os.Getenv(snapshotVariable); release != "" {
		writeSnapshot(t, release, file, current.String())
	}
	checkReleases(t, file, func(snapshot string) []string { return breaks(parseSurface(snapshot), current) })
}

// checkReleases gives each release's snapshot to compare, and reports the broken promises that it returns.
func checkReleases(t *testing.T, file string, compare func(snapshot string) []string) {
	t.Helper()
	dir := releasesDir(t)
	releases, err := os.ReadDir(dir)
	if err != nil {
		t.Fatal(err)
	}
	for _, release := range releases {
		if !release.IsDir() {
			continue
		}
		snapshot, err := os.ReadFile(filepath.Join(dir, release.Name(), file))
		if err != nil {
			t.Fatal(err)
		}
		for _, broken := range compare(string(snapshot)) {
			t.Errorf("since release %s: %s", release.Name(), broken)
		}
	}
}

// writeSnapshot refuses to replace a snapshot, since that would hide a broken promise.
func writeSnapshot(t *testing.T, release, file, text string) {
	t.Helper()
	dir := filepath.Join(releasesDir(t), release)
	if err := os.MkdirAll(dir, 0o755); err != nil {
		t.Fatal(err)
	}
	f, err := os.OpenFile(filepath.Join(dir, file), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		t.Fatal(err)
	}
	_, writeErr := f.WriteString(text)
	if err := errors.Join(writeErr, f.Close()); err != nil {
		t.Fatal(err)
	}
}

func releasesDir(t *testing.T) string {
	return filepath.Join(moduleRoot(t), "internal", "checks", "promises", "releases")
}

// moduleRoot returns the nearest folder with a go.mod, from the working directory up.
func moduleRoot(t *testing.T) string {
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		if dir == filepath.Dir(dir) {
			t.Fatal("there is no go.mod above the working directory")
		}
		dir = filepath.Dir(dir)
	}
}
