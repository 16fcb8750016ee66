//go:build unix

package sandbox

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"syscall"
)

// A Folder is a temporary folder in which programs run. Neither it nor they outlive this process.
type Folder struct{ ws *workspace }

// NewFolder makes a folder whose name tells its kind.
func NewFolder(kind string) (*Folder, error) {
	ws, err := newWorkspace(kind, nil)
	if err != nil {
		return nil, err
	}
	return &Folder{ws}, nil
}

// Path returns the full name of a file in the folder.
func (f *Folder) Path(name string) string { return f.ws.path(name) }

// Close kills the programs that are left, and removes the folder.
func (f *Folder) Close() error { return f.ws.close() }

// A Program is a process that runs in a Folder. It is safe for concurrent use.
type Program struct {
	process *process
	done    chan struct{}

	mu     sync.Mutex // guards output
	output bytes.Buffer
}

// Start runs a program. Its output goes through a pipe, so no limit on its files can cut that short.
func (f *Folder) Start(argv ...string) (*Program, error) {
	in, out, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer out.Close()
	p := &Program{process: &process{name: argv[0], exited: make(chan struct{})}, done: make(chan struct{})}
	if err := f.ws.spawn(p.process, out, syscall.SIGKILL, argv); err != nil {
		return nil, errors.Join(fmt.Errorf("start %s: %w", argv[0], err), in.Close())
	}
	go p.collect(in)
	return p, nil
}

func (p *Program) collect(in io.ReadCloser) {
	defer close(p.done)
	defer in.Close()
	buf := make([]byte, 4096)
	for {
		n, err := in.Read(buf)
		p.mu.Lock()
		p.output.Write(buf[:n])
		p.mu.Unlock()
		if err != nil {
			<-p.process.exited
			return
		}
	}
}

// Pid returns the process id, which is the program's only until it has exited.
func (p *Program) Pid() int { return p.process.pid }

// Signal sends a signal, or fails if the program has exited.
func (p *Program) Signal(signal syscall.Signal) error { return p.process.handle.Signal(signal) }

// Output returns all that the program has written so far.
func (p *Program) Output() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// Exited reports whether the program has ended, and all of its output is in.
func (p *Program) Exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Wait waits until the program has exited, and returns what exec.Cmd.Wait would.
func (p *Program) Wait() error {
	<-p.done
	return p.process.err
}
