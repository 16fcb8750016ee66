// Package spill keeps sorted runs of tuples on disk. They are scratch: nothing reads them after the process has ended.
//
// A run is a file of sections. A section is sorted tuples in blocks, and after every few blocks an index page with
// their key ranges and a Bloom filter. Memory holds one entry for each page, about 0.02% of the data. A block's
// checksum is in its page and a page's in memory, so no damage can pass for data.
package spill

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"

	"github.com/gofrs/flock"
)

const dirPrefix, lockSuffix = "enrichd-spill-", ".lock"

// A Dir is a folder of runs inside the spill folder. It is made when it is first needed. Beside it lies a lock file
// that its process holds, so that others can tell when the folder has been left behind. It is safe for concurrent use.
type Dir struct {
	parent string
	mu     sync.Mutex
	lock   *flock.Flock
	runs   int
}

// NewDir removes what dead processes have left in parent.
func NewDir(parent string) *Dir {
	entries, _ := os.ReadDir(parent) // a folder that cannot be read is reported when it is needed
	for _, entry := range entries {
		name := entry.Name()
		isLock := strings.HasPrefix(name, dirPrefix) && strings.HasSuffix(name, lockSuffix)
		if isLock && entry.Type().IsRegular() {
			lock := flock.New(filepath.Join(parent, name))
			if free, _ := lock.TryLock(); free {
				_ = remove(lock) // it may be another user's
			}
		}
	}
	return &Dir{parent: parent}
}

func folderOf(lock *flock.Flock) string { return strings.TrimSuffix(lock.Path(), lockSuffix) }

func remove(lock *flock.Flock) error {
	if err := errors.Join(os.RemoveAll(folderOf(lock)), lock.Close()); err != nil {
		return err
	}
	if err := os.Remove(lock.Path()); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}

func (d *Dir) nextPath() (string, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for d.lock == nil {
		if err := os.MkdirAll(d.parent, 0o700); err != nil {
			return "", err
		}
		file, err := os.CreateTemp(d.parent, dirPrefix+"*"+lockSuffix)
		if err != nil {
			return "", err
		}
		lock := flock.New(file.Name())
		held, err := lock.TryLock() // not held if another process's NewDir has taken the new file for a dead one's
		if err := errors.Join(err, file.Close()); err != nil {
			return "", err
		}
		if held {
			d.lock = lock
			if err := os.Mkdir(folderOf(lock), 0o700); err != nil {
				return "", err
			}
		}
	}
	d.runs++
	return filepath.Join(folderOf(d.lock), strconv.Itoa(d.runs)+".run"), nil
}

// Close removes all runs.
func (d *Dir) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.lock == nil {
		return nil
	}
	if err := remove(d.lock); err != nil {
		return fmt.Errorf("removing spill files: %w", err)
	}
	d.lock = nil
	return nil
}
