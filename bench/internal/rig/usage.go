package rig

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// Usage is what a process has taken from its start to its end. Sizes are peaks, in bytes.
type Usage struct {
	Elapsed, CPU time.Duration
	Resident     int64 // 0 where there is no /proc
	Disk         int64 // in spill files
	JoinMemory   int64 // as the stream joins count it
}

// RunToEnd has a binary run a pipeline file with --until-end.
// If profile names a file, it gets a CPU profile of the first seconds.
func (r *Rig) RunToEnd(binary Binary, pipeline, profile string, profileSeconds int) (u Usage, err error) {
	start := time.Now()
	p, err := r.launch(binary, pipeline, "--until-end", fmt.Sprint("--pprof=", profile != ""))
	if err != nil {
		return u, err
	}
	ended := make(chan error)
	profiled := make(chan error, 1)
	go func() {
		err := p.cmd.Wait()
		u.Elapsed = time.Since(start)
		ended <- err
	}()
	for {
		select {
		case err := <-ended:
			if err != nil {
				return u, fmt.Errorf("enrichd: %w: %s", err, p.Log())
			}
			u.CPU = p.cmd.ProcessState.UserTime() + p.cmd.ProcessState.SystemTime()
			if len(profiled) > 0 {
				err = <-profiled
			}
			return u, err
		case <-time.After(50 * time.Millisecond):
		}
		u.Resident = max(u.Resident, PeakResident(p.Pid()))
		u.Disk = max(u.Disk, r.spillBytes())
		s, err := p.Status()
		if err != nil || s.Joins == nil { // it is starting or ending
			continue
		}
		u.JoinMemory = max(u.JoinMemory, s.Joins.MemoryBytes)
		if profile != "" {
			go func(file string) { profiled <- p.Profile(file, profileSeconds) }(profile)
			profile = ""
		}
	}
}

// Profile writes a CPU profile of the next seconds, fewer than 10. The process needs the flag --pprof.
func (p *Process) Profile(file string, seconds int) error {
	reply, err := p.request(http.MethodGet, fmt.Sprint("/debug/pprof/profile?seconds=", seconds), "")
	return errors.Join(err, os.WriteFile(file, reply, 0o600))
}

// PeakResident returns the most memory that a running process has held.
// It asks /proc, since the figure of wait4 starts from the size of the parent, which holds the topics.
func PeakResident(pid int) (bytes int64) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	_, _ = fmt.Sscan(rest, &bytes) // a process that has ended has none
	return bytes << 10
}

func (r *Rig) spillBytes() (bytes int64) {
	runs, _ := fs.Glob(os.DirFS(r.Dir), "enrichd-spill-*/*") // the pattern is sound
	for _, run := range runs {
		if info, err := os.Stat(filepath.Join(r.Dir, run)); err == nil {
			bytes += info.Size()
		}
	}
	return bytes
}
