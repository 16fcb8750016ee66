//go:build linux

package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// kill ends an instance that commits. One time in three, an instance that is still recovering from the
// previous fault can be the victim too.
func (r *round) kill(ctx context.Context, inj injection) (bool, error) {
	victim, err := r.victimOfKill(ctx, inj)
	if err != nil {
		return false, err
	}
	return victim.process.end(ctx, syscall.SIGKILL, killed)
}

func (r *round) victimOfKill(ctx context.Context, inj injection) (snapshot, error) {
	if inj.choice/instances%3 > 0 {
		return r.working(ctx, inj)
	}
	since := time.Now()
	return r.find(ctx, inj, "an instance to have partitions", func(seen snapshot) bool { return seen.at.After(since) })
}

// freeze stops an instance until another has taken a partition from it and has committed there.
func (r *round) freeze(ctx context.Context, inj injection) (bool, error) {
	victim, err := r.working(ctx, inj)
	if err != nil {
		return false, err
	}
	partition := victim.Partitions[0]
	checkpoint := func() (epoch, offset int64, err error) {
		const query = "select epoch, next_offset from enrichd.checkpoints where topic = $1 and kafka_partition = $2"
		err = r.db.QueryRow(ctx, query, partition.Topic, partition.Partition).Scan(&epoch, &offset)
		return epoch, offset, err
	}
	ownEpoch, _, err := checkpoint()
	if frozen := err == nil && victim.process.Signal(syscall.SIGSTOP) == nil; !frozen {
		return false, nil
	}
	sleep(ctx, sessionTimeout)
	takenAt := int64(-1)
	replaced := within(ctx, fireTimeout, func() bool {
		epoch, offset, err := checkpoint()
		if err != nil || epoch == ownEpoch {
			return false
		}
		if takenAt < 0 {
			takenAt = offset
		}
		return offset > takenAt
	})
	return victim.process.Signal(syscall.SIGCONT) == nil && replaced, nil
}

// rollingRestart stops each instance in turn, once the one before is back.
func (r *round) rollingRestart(ctx context.Context, inj injection) (bool, error) {
	if _, err := r.working(ctx, inj); err != nil {
		return false, err
	}
	for i := range instances {
		in := r.instances[(inj.choice+i)%instances]
		p, err := in.running(ctx)
		if err != nil {
			return false, err
		}
		if ended, err := p.end(ctx, syscall.SIGTERM, stopped); !ended {
			return false, err
		}
		if _, err := in.running(ctx); err != nil {
			return false, err
		}
	}
	return true, nil
}

// loseSpill deletes an instance's runs until it misses one.
func (r *round) loseSpill(ctx context.Context, inj injection) (bool, error) {
	victim, err := r.spilling(ctx, inj)
	if err != nil {
		return false, err
	}
	p := victim.process
	p.allow(spillLost)
	within(ctx, fireTimeout, func() bool {
		runs, _ := filepath.Glob(filepath.Join(p.instance.spillDir, "*", "*.run")) // the pattern is sound
		// This is asked after the listing: if p has ended, the runs may be those of the next process.
		if r.idle(p) {
			return true
		}
		for _, run := range runs {
			_ = os.Remove(run) // enrichd may have been first
		}
		return false
	})
	return within(ctx, time.Second, p.Exited) && p.endedAs(spillLost), nil
}

// fillSpill lets no file of an instance grow beyond 1 KiB.
// A write then stops part of the way and fails, as on a full disk.
func (r *round) fillSpill(ctx context.Context, inj injection) (bool, error) {
	victim, err := r.spilling(ctx, inj)
	if err != nil {
		return false, err
	}
	p := victim.process
	p.allow(spillFull)
	var usual unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_FSIZE, &usual); err != nil {
		return false, err
	}
	if err := p.limitFiles(unix.Rlimit{Cur: 1 << 10, Max: usual.Max}); err != nil {
		return false, err
	}
	within(ctx, fireTimeout, func() bool { return r.idle(p) })
	return within(ctx, time.Second, p.Exited) && p.endedAs(spillFull), p.limitFiles(usual)
}

func (p *process) limitFiles(limit unix.Rlimit) error {
	if p.Exited() {
		return nil
	}
	if err := unix.Prlimit(p.Pid(), unix.RLIMIT_FSIZE, &limit, nil); !errors.Is(err, unix.ESRCH) {
		return os.NewSyscallError("prlimit", err)
	}
	return nil
}
