package rig

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/enrichd/enrichd/internal/api/status"
)

// A Process is a running enrichd.
type Process struct {
	cmd  *exec.Cmd
	addr string
	log  string
}

// Launch is Start without the wait.
func (r *Rig) Launch(pipeline string, flags ...string) (*Process, error) {
	return r.launch(r.Binary, pipeline, flags...)
}

func (r *Rig) launch(binary Binary, pipeline string, flags ...string) (*Process, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	name := filepath.Join(r.Dir, fmt.Sprint("enrichd-", r.launches.Add(1)))
	p := &Process{addr: listener.Addr().String(), log: name + ".log"}
	file := name + ".yaml"
	log, err := os.Create(p.log)
	if err := errors.Join(err, listener.Close(), os.WriteFile(file, []byte(pipeline), 0o600)); err != nil {
		return nil, err
	}
	defer log.Close()
	p.cmd = exec.Command(string(binary), append([]string{"run", "-c", file, "--listen", p.addr}, flags...)...)
	p.cmd.Env = []string{
		"DATABASE_URL=" + r.Postgres.URL(),
		"KAFKA_BROKERS=" + strings.Join(r.Broker.Addrs(), ","),
		"TMPDIR=" + r.Dir,
	}
	p.cmd.Stderr = log
	if err := p.cmd.Start(); err != nil {
		return nil, fmt.Errorf("enrichd does not start: %w", err)
	}
	return p, nil
}

// Start runs a pipeline file against the rig's servers, and returns once it is consuming.
func (r *Rig) Start(pipeline string, flags ...string) (*Process, error) {
	p, err := r.Launch(pipeline, flags...)
	if err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if s, err := p.Status(); err == nil && s.Ready {
			return p, nil
		}
	}
	return nil, errors.Join(fmt.Errorf("enrichd is not ready: %s", p.Log()), p.Stop())
}

// Pid returns the id of the process.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Log returns what the process has logged.
func (p *Process) Log() string {
	log, _ := os.ReadFile(p.log) // a missing log is an empty one
	return string(log)
}

// Stop ends the process as an operator would.
func (p *Process) Stop() error {
	_ = p.cmd.Process.Signal(syscall.SIGTERM) // it may have ended already, which Wait tells
	if err := p.cmd.Wait(); err != nil {
		return fmt.Errorf("enrichd: %w: %s", err, p.Log())
	}
	return nil
}

func (p *Process) request(method, path, body string) ([]byte, error) {
	request, err := http.NewRequest(method, "http://"+p.addr+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := (&http.Client{Timeout: 10 * time.Second}).Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s %s %s: %s", method, path, body, reply)
	}
	return reply, err
}

// Call makes a request below /api/v1, and reads the reply into a pointer.
func (p *Process) Call(method, path, body string, into any) error {
	reply, err := p.request(method, "/api/v1"+path, body)
	if err != nil {
		return err
	}
	return json.Unmarshal(reply, into)
}

// Status asks for the status.
func (p *Process) Status() (s status.Status, err error) {
	err = p.Call(http.MethodGet, "/status", "", &s)
	return s, err
}

// Metric returns the first sample of a metric.
func (p *Process) Metric(name string) (float64, error) {
	reply, err := p.request(http.MethodGet, "/metrics", "")
	sample := regexp.MustCompile(`(?m)^` + name + `(?:\{.*\})? (\S+)$`).FindSubmatch(reply)
	if sample == nil {
		return 0, errors.Join(err, fmt.Errorf("there is no metric %s", name))
	}
	return strconv.ParseFloat(string(sample[1]), 64)
}

// Rate returns the records committed in a second, from one commit to another about d later.
func (p *Process) Rate(d time.Duration) (float64, error) {
	first, start, err := p.nextCommit()
	if err != nil {
		return 0, err
	}
	time.Sleep(d)
	last, end, err := p.nextCommit()
	return float64(last-first) / end.Sub(start).Seconds(), err
}

func (p *Process) nextCommit() (records int64, at time.Time, err error) {
	before, err := p.Status()
	for deadline := time.Now().Add(30 * time.Second); err == nil && time.Now().Before(deadline); {
		time.Sleep(8 * time.Millisecond)
		var now status.Status
		if now, err = p.Status(); err == nil && now.Records != before.Records {
			return now.Records, time.Now(), nil
		}
	}
	return 0, at, errors.Join(err, errors.New("nothing was committed"))
}
