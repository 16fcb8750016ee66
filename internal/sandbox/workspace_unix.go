//go:build unix

package sandbox

import (
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
)

// guardScript reads "started PID SIGNAL" and "exited PID" until the pipe closes, ends the processes
// that are left, and removes the folder $1. It is a shell rather than a second copy of this program
// so that killing this program by name spares it.
const guardScript = `
trap '' HUP INT TERM
live=
while read -r event pid signal; do
	others=
	for p in $live; do [ "${p%:*}" = "$pid" ] || others="$others $p"; done
	live=$others
	if [ "$event" = started ]; then live="$live $pid:$signal"; fi
done
for p in $live; do kill "-${p#*:}" "${p%:*}"; done
for p in $live; do
	tries=0
	while kill -0 "${p%:*}"; do
		tries=$((tries + 1))
		if [ $tries -gt 100 ]; then kill -9 "${p%:*}"; break; fi
		sleep 0.05
	done
done
rm -rf -- "$1"
`

// launchScript announces a process to the guard and then becomes it. It holds the pipe open until
// then, so there is no moment at which the owner's death would leave it unguarded.
const launchScript = `echo "started $$ $0" >&3 && exec "$@" 3>&-`

func guardCommand(dir string) *exec.Cmd {
	cmd := exec.Command("/bin/sh", "-c", guardScript, "enrichd-guard", dir)
	cmd.Env = []string{"PATH=/usr/bin:/bin:" + os.Getenv("PATH")}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return cmd
}

func (w *workspace) spawn(p *process, log *os.File, halt syscall.Signal, argv []string) error {
	cmd := exec.Command("/bin/sh", append([]string{"-c", launchScript, strconv.Itoa(int(halt))}, argv...)...)
	cmd.Dir = w.dir
	cmd.Stdout = log
	cmd.Stderr = log
	cmd.Env = append(os.Environ(), "LC_ALL=C") // without a valid locale PostgreSQL does not start on macOS
	cmd.ExtraFiles = []*os.File{w.lifeline}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if w.owner != nil {
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: w.owner.uid, Gid: w.owner.gid}
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	p.pid = cmd.Process.Pid
	p.handle = cmd.Process
	// Signalling fails only if the process has ended already.
	p.halt = func() { _ = cmd.Process.Signal(halt) }
	p.kill = func() { _ = cmd.Process.Kill() }
	go func() {
		p.err = cmd.Wait()
		fmt.Fprintln(w.lifeline, "exited", p.pid) // its number may now go to a stranger
		close(p.exited)
	}()
	return nil
}

// unprivileged returns the account for a server that refuses to run as root, or nil if this
// process is not root.
func unprivileged() *account {
	if os.Geteuid() != 0 {
		return nil
	}
	if u, err := user.Lookup("nobody"); err == nil {
		uid, uidErr := strconv.ParseInt(u.Uid, 10, 64) // -2 on macOS
		gid, gidErr := strconv.ParseInt(u.Gid, 10, 64)
		if uidErr == nil && gidErr == nil {
			return &account{uint32(uid), uint32(gid)}
		}
	}
	return &account{65534, 65534}
}

// tempDir returns a folder for temporary files that the account can enter.
func (a *account) tempDir() string {
	dir, err := filepath.Abs(os.TempDir())
	if err != nil {
		return "/tmp"
	}
	if a == nil {
		return dir
	}
	for d := dir; d != filepath.Dir(d); d = filepath.Dir(d) {
		if info, err := os.Stat(d); err != nil || info.Mode()&0o001 == 0 {
			return "/tmp"
		}
	}
	return dir
}
