package multijoin

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func TestOneKeyLargerThanMemory(t *testing.T) {
	const memory, records = 64 << 10, 5000
	r := newRig(t, onKey(2, 10), memory, Options{})
	for i := range records {
		r.add(0, 0, "hot")
		if i%1000 == 0 {
			r.add(1, 0, "hot")
		}
		if held := r.resident + r.leaving; held > memory {
			t.Fatalf("%d bytes are in memory after %d records", held, i)
		}
	}
	r.must(r.Settle())
	r.wantResults(5 * records)
}

func TestExpiryFreesTheDisk(t *testing.T) {
	const window, rounds = 1000, 10
	r := newRig(t, onKey(2, window), 64<<10, Options{})
	var most [rounds]int64
	for at := range Time(rounds * window) {
		r.add(0, at, at)
		r.add(1, at, at-window/2)
		if at%100 == 0 {
			r.must(r.Advance([]Time{at, at}))
			r.must(r.Settle())
			r.files()
			most[at/window] = max(most[at/window], r.diskBytes)
		}
	}
	if most[2] == 0 || most[rounds-1] > most[2]*3/2 {
		t.Errorf("the bytes on disk do not stay level: %v", most)
	}
	r.must(r.Settle())
	r.files()
	r.must(r.Advance([]Time{MaxTime, MaxTime}))
	r.wantResults(rounds*window - window/2)
	if len(r.files()) > 0 || r.diskBytes != 0 {
		t.Errorf("%d bytes are left in %v", r.diskBytes, r.files())
	}
}

func TestAMergesWorkFollowsTheNewRecords(t *testing.T) {
	work := func(onDisk, fresh int) int {
		r := newRig(t, onKey(2, 10), 64<<20, Options{})
		r.fill(0, onDisk)
		r.toDisk()
		r.fill(1, fresh)
		r.must(r.Settle())
		r.wantResults(fresh)
		return r.mergeWork
	}
	few := work(100_000, 10)
	all := work(100_000, 100_000)
	if few == 0 || few > 100_000/10 || few > all/100 {
		t.Errorf("with 100,000 tuples on disk, merging 10 records takes the work %d, and merging 100,000 %d", few, all)
	}
}

func TestAFailedWriteIsReported(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	r := newRig(t, onKey(2, 10), 16<<10, Options{Dir: filepath.Join(file, "spill")})
	r.must(os.WriteFile(file, nil, 0o600))
	var err error
	for key := 0; key < 10_000 && err == nil; key++ {
		err = r.Add(0, r.record(0, key))
	}
	if _, ok := errors.AsType[*fs.PathError](err); !ok {
		t.Fatalf("got %v", err)
	}
	if again := r.Settle(); !errors.Is(again, err) {
		t.Errorf("then got %v", again)
	}
}

func TestADamagedRunGivesAnErrorAndNoWrongResult(t *testing.T) {
	for name, damage := range map[string]func(path string) error{
		"removed":   os.Remove,
		"cut short": func(path string) error { return os.Truncate(path, 10) },
		"zeroed": func(path string) error {
			info, err := os.Stat(path)
			return errors.Join(err, os.WriteFile(path, make([]byte, info.Size()), 0o600))
		},
	} {
		conditions := onKey(2, 10)
		conditions[0].Left = true
		r := newRig(t, conditions, 1<<20, Options{})
		r.fill(1, 100)
		r.toDisk()
		r.fill(0, 100)
		for _, run := range r.files() {
			r.must(damage(run))
		}
		r.must(r.Advance([]Time{MaxTime, MaxTime}))
		if err := r.Settle(); !errors.Is(err, ErrDamaged) || len(r.results) > 0 {
			t.Errorf("%s: got %v and %d results", name, err, len(r.results))
		}
	}
}
