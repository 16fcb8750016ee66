//go:build linux

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/sandbox"
)

// An instance runs one enrichd process after another, with its own spill folder and its own proxies to PostgreSQL.
type instance struct {
	name     string
	argv     []string
	spillDir string
	hosts    *hosts

	mu        sync.Mutex // guards what follows
	processes []*process // the last is the present one
	retired   bool
}

// A process is one run of an instance, from its start to its exit.
type process struct {
	*sandbox.Program
	instance *instance

	mu      sync.Mutex // guards allowed
	allowed []exit
}

// An exit is a way in which a process ends.
type exit struct {
	status   string // as os.ProcessState words it
	lastLine string // a regular expression
}

var (
	killed    = exit{status: "signal: killed"}
	stopped   = exit{status: "exit status 0"}
	spillLost = exit{"exit status 1", `(is gone or cut short|no such file or directory).*Nothing is lost`}
	spillFull = exit{"exit status 1", `file too large.*Nothing is lost`}
)

func (e exit) matches(err error, output string) bool {
	status := stopped.status
	if err != nil {
		status = err.Error()
	}
	return status == e.status && regexp.MustCompile(e.lastLine).MatchString(lastLine(output))
}

func lastLine(output string) string {
	output = strings.TrimSpace(output)
	return output[strings.LastIndexByte(output, '\n')+1:]
}

// allow says that a fault explains an exit of this process.
func (p *process) allow(e exit) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.allowed = append(p.allowed, e)
}

// endedAs waits for the process to end, and reports whether it did so in a certain way.
func (p *process) endedAs(e exit) bool {
	err := p.Wait()
	return e.matches(err, p.Output())
}

// end sends a signal, and reports whether the process then ended in the way that goes with it.
func (p *process) end(ctx context.Context, signal syscall.Signal, e exit) (bool, error) {
	p.allow(e)
	sent := p.Signal(signal) == nil
	if err := await(ctx, p.instance.name+" to exit", p.Exited); err != nil {
		return false, err
	}
	return sent && p.endedAs(e), nil
}

// supervise keeps the instance running until it is retired. It fails at an exit that no fault explains.
func (in *instance) supervise(ctx context.Context, folder *sandbox.Folder) error {
	for ctx.Err() == nil {
		p, err := in.launch(folder)
		if p == nil {
			return err
		}
		release := context.AfterFunc(ctx, func() {
			p.allow(killed)
			_ = p.Signal(syscall.SIGKILL) // it may have ended already
		})
		err = p.Wait()
		release()
		p.mu.Lock()
		explained := slices.ContainsFunc(p.allowed, p.endedAs)
		p.mu.Unlock()
		if !explained {
			return fmt.Errorf("no fault explains the exit of %s (%s): %s", in.name, fmt.Sprint(err), lastLine(p.Output()))
		}
	}
	return nil
}

// launch starts the next process, unless the instance is retired.
func (in *instance) launch(folder *sandbox.Folder) (*process, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.retired {
		return nil, nil
	}
	program, err := folder.Start(in.argv...)
	if err != nil {
		return nil, err
	}
	p := &process{Program: program, instance: in}
	in.processes = append(in.processes, p)
	return p, nil
}

// present returns the latest process, or nil before the first.
func (in *instance) present() *process {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.processes) == 0 {
		return nil
	}
	return in.processes[len(in.processes)-1]
}

// running waits for a process that answers, and so has its signal handlers in place.
func (in *instance) running(ctx context.Context) (p *process, err error) {
	err = await(ctx, in.name+" to answer", func() bool {
		p = in.present()
		return p.status(ctx).Name != ""
	})
	return p, err
}

// retire stops the instance for good, as an operator would.
func (in *instance) retire(ctx context.Context) error {
	in.mu.Lock()
	in.retired = true
	in.mu.Unlock()
	p := in.present()
	err := await(ctx, in.name+" to answer", func() bool { return p.Exited() || p.status(ctx).Name != "" })
	if err == nil {
		_, err = p.end(ctx, syscall.SIGTERM, stopped)
	}
	return err
}

// log returns the output of all its processes.
func (in *instance) log() (text []byte) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for _, p := range in.processes {
		text = fmt.Appendf(text, "== process %d\n%s", p.Pid(), p.Output())
	}
	return text
}

var dashboardURL = regexp.MustCompile(`http://127\.0\.0\.1:\d+`)

// status is empty if there is no process, or it does not answer.
func (p *process) status(ctx context.Context) (s status.Status) {
	code, body := p.get(ctx, "/api/v1/status")
	if code != http.StatusOK || json.Unmarshal(body, &s) != nil {
		return status.Status{}
	}
	return s
}

// get returns the code 0 if there is no process, or it does not answer.
func (p *process) get(ctx context.Context, path string) (code int, body []byte) {
	if p == nil || p.Exited() {
		return 0, nil
	}
	url := dashboardURL.FindString(p.Output())
	if url == "" {
		return 0, nil
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url+path, nil)
	if err != nil {
		return 0, nil
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, nil
	}
	defer response.Body.Close()
	body, err = io.ReadAll(response.Body)
	if err != nil {
		return 0, nil
	}
	return response.StatusCode, body
}
