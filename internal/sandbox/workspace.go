package sandbox

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// A workspace is a folder and the processes that work in it. Neither outlives this process.
type workspace struct {
	dir      string
	owner    *account // nil: the user of this process
	guard    *exec.Cmd
	lifeline *os.File // the guard cleans up when this closes
}

// An account is a user other than that of this process.
type account struct{ uid, gid uint32 }

func newWorkspace(kind string, owner *account) (*workspace, error) {
	dir, err := os.MkdirTemp(owner.tempDir(), "enrichd-"+kind+"-")
	if err != nil {
		return nil, err
	}
	w := &workspace{dir: dir, owner: owner}
	if err := w.startGuard(); err != nil {
		return nil, errors.Join(fmt.Errorf("start the guard of %s: %w", dir, err), os.Remove(dir))
	}
	if err := w.handOver(dir); err != nil {
		return nil, errors.Join(err, w.close())
	}
	return w, nil
}

func (w *workspace) startGuard() error {
	in, out, err := os.Pipe()
	if err != nil {
		return err
	}
	defer in.Close()
	w.guard = guardCommand(w.dir)
	w.lifeline = out
	w.guard.Stdin = in
	if err := w.guard.Start(); err != nil {
		return errors.Join(err, out.Close())
	}
	return nil
}

func (w *workspace) path(name string) string { return filepath.Join(w.dir, name) }

// handOver gives a file to the user that the processes run as.
func (w *workspace) handOver(path string) error {
	if w.owner == nil {
		return nil
	}
	return os.Lchown(path, int(w.owner.uid), int(w.owner.gid))
}

// writeFile writes a file that only the workspace's processes can read.
func (w *workspace) writeFile(name, text string) error {
	if err := os.WriteFile(w.path(name), []byte(text), 0o600); err != nil {
		return err
	}
	return w.handOver(w.path(name))
}

// close removes the folder. The caller has stopped its processes.
func (w *workspace) close() error {
	return errors.Join(w.lifeline.Close(), w.guard.Wait(), os.RemoveAll(w.dir))
}

// A process is a program that was started in a workspace.
type process struct {
	name, log string
	pid       int
	handle    *os.Process // nil on Windows
	halt      func()      // asks it to end at once
	kill      func()
	exited    chan struct{}
	err       error // set before exited closes
}

// start runs a program with its output in NAME.log. The signal is the one that ends it at once.
func (w *workspace) start(name string, halt syscall.Signal, argv ...string) (*process, error) {
	p := &process{name: name, log: w.path(name + ".log"), exited: make(chan struct{})}
	log, err := os.Create(p.log)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	if err := w.spawn(p, log, halt, argv); err != nil {
		return nil, fmt.Errorf("start %s: %w", name, err)
	}
	return p, nil
}

// run is start for a program that ends by itself.
func (w *workspace) run(ctx context.Context, name string, halt syscall.Signal, argv ...string) error {
	p, err := w.start(name, halt, argv...)
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		p.stop()
		return ctx.Err()
	case <-p.exited:
	}
	if p.err != nil {
		return p.failure(p.err)
	}
	return nil
}

// stop ends the process without an orderly shutdown, and waits until it is gone.
func (p *process) stop() {
	p.halt()
	select {
	case <-p.exited:
	case <-time.After(10 * time.Second):
		p.kill()
		<-p.exited
	}
}

// await calls ready until it succeeds. It gives up when the process exits, or after two minutes.
func (p *process) await(ctx context.Context, ready func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	for {
		attempt, cancel := context.WithTimeout(ctx, 5*time.Second)
		err := ready(attempt)
		cancel()
		if err == nil {
			return nil
		}
		select {
		case <-p.exited:
			return p.failure(errors.Join(errors.New("it exited while starting"), p.err))
		case <-ctx.Done():
			return p.failure(errors.Join(ctx.Err(), err))
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// failure adds the end of the log to an error, since the log is about to go with its folder.
func (p *process) failure(err error) error {
	log, _ := os.ReadFile(p.log) // an unreadable log leaves the error as it is
	log = bytes.TrimSpace(log[max(0, len(log)-2000):])
	return fmt.Errorf("%s: %w\n%s", p.name, err, log)
}
