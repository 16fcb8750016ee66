package propertytest

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// With a pipeline file in the first of these variables, the test binary runs that instead of the test.
const (
	fileVariable     = "ENRICHD_TEST_PIPELINE"
	untilEndVariable = "ENRICHD_TEST_UNTIL_END"
)

// patience bounds each wait, so that a hang fails the seed that caused it.
const patience = time.Minute

func TestMain(m *testing.M) {
	file := os.Getenv(fileVariable)
	if file == "" {
		sandboxtest.Adverse = os.Getenv("ENRICHD_TEST_ADVERSE") != ""
		sandboxtest.Main(m)
		return
	}
	if err := runPipeline(file); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// runPipeline stops when its standard input is closed, and so does not outlive the test.
func runPipeline(yaml string) error {
	file, err := config.Parse("drawn.yaml", []byte(yaml))
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		stop()
	}()
	return enrich.New(file, enrich.Options{UntilEnd: os.Getenv(untilEndVariable) == "true"}).Run(ctx)
}

// A process runs the pipeline, and can be killed.
type process struct {
	t      *testing.T
	cmd    *exec.Cmd
	stdin  io.Closer
	exited chan struct{}
	err    error // once it has exited
}

func (r *run) start(untilEnd bool) *process {
	self, err := os.Executable()
	r.must(err)
	p := &process{t: r.t, cmd: exec.CommandContext(r.t.Context(), self), exited: make(chan struct{})}
	p.cmd.Env = append(os.Environ(), fileVariable+"="+r.yaml, fmt.Sprint(untilEndVariable, "=", untilEnd))
	p.cmd.Env = append(p.cmd.Env, "GORACE=atexit_sleep_ms=0") // or each exit of a race build takes a second
	p.cmd.Stderr = &r.log
	p.stdin, err = p.cmd.StdinPipe()
	r.must(err)
	r.must(p.cmd.Start())
	go func() {
		p.err = p.cmd.Wait()
		close(p.exited)
	}()
	r.t.Cleanup(func() { <-p.exited })
	return p
}

// await waits for something that the process brings about.
func (p *process) await(what string, holds func() bool) {
	p.t.Helper()
	deadline := time.After(patience)
	for !holds() {
		select {
		case <-p.exited:
			p.t.Fatalf("the pipeline has ended before %s: %v", what, p.err)
		case <-deadline:
			p.t.Fatal("gave up waiting for", what)
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// wait demands a clean exit.
func (p *process) wait() {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.t.Fatal("the pipeline does not end")
	}
	if p.err != nil {
		p.t.Fatal("the pipeline has failed:", p.err)
	}
}

func (p *process) stop() {
	p.t.Helper()
	_ = p.stdin.Close() // if the process has ended, wait says how
	p.wait()
}

func (p *process) kill() {
	p.t.Helper()
	if err := p.cmd.Process.Kill(); err != nil {
		p.t.Fatal("killing the pipeline:", err)
	}
	<-p.exited
}
