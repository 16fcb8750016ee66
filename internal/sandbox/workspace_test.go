//go:build unix

package sandbox

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

const ownerVariable = "SANDBOX_TEST_OWNER"

// ownable starts a server by name, and returns its folder, its process and its address.
var ownable = map[string]func() (dir string, pid int, addr string, err error){
	"postgres": func() (string, int, string, error) {
		pg, err := StartPostgres(context.Background())
		if err != nil {
			return "", 0, "", err
		}
		return pg.ws.dir, pg.server.pid, pg.URL(), nil
	},
}

func TestMain(m *testing.M) {
	start, isOwner := ownable[os.Getenv(ownerVariable)]
	if !isOwner {
		os.Exit(m.Run())
	}
	interrupted := make(chan os.Signal, 1)
	signal.Notify(interrupted, os.Interrupt)
	dir, pid, addr, err := start()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	runtime.GC() // nothing refers to the server any more, and yet it must stay
	fmt.Printf("%q %d %q\n", dir, pid, addr)
	go func() {
		<-interrupted
		fmt.Println("interrupted")
	}()
	_, _ = io.Copy(io.Discard, os.Stdin)
	os.Exit(0) // without closing the server
}

// An owner is another process that has started a server. It leads a process group, as a command in
// a terminal does, and exits when its input closes.
type owner struct {
	cmd       *exec.Cmd
	in        io.Closer
	out       *bufio.Reader
	dir, addr string
	server    int
}

func startOwner(t *testing.T, kind string) *owner {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), os.Args[0])
	cmd.Env = append(os.Environ(), ownerVariable+"="+kind)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Stderr = os.Stderr
	in, err := cmd.StdinPipe()
	check(t, err)
	out, err := cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // it may have been killed
	o := &owner{cmd: cmd, in: in, out: bufio.NewReader(out)}
	_, err = fmt.Fscanf(o.out, "%q %d %q\n", &o.dir, &o.server, &o.addr)
	check(t, err)
	return o
}

// running counts a zombie as ended: in a container there may be nothing that reaps orphans.
func running(pid int) bool {
	stat, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	return syscall.Kill(pid, 0) == nil && !strings.Contains(string(stat), ") Z ")
}

// awaitCleanUp waits until the folder, the server and the further processes are gone.
func (o *owner) awaitCleanUp(t *testing.T, pids ...int) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		_, err := os.Stat(o.dir)
		alive := running(o.server) || slices.ContainsFunc(pids, running)
		if errors.Is(err, fs.ErrNotExist) && !alive {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("processes left: %v; folder: %v", alive, err)
		}
	}
}

func TestNothingOutlivesAKilledOwner(t *testing.T) {
	o := startOwner(t, "postgres")
	connect(t, o.addr) // an open connection must not hold the server up
	var backends []int
	check(t, connect(t, o.addr).QueryRow(t.Context(), "SELECT array_agg(pid) FROM pg_stat_activity").Scan(&backends))
	if !running(o.server) || !running(backends[0]) {
		t.Fatal("the server does not count as running")
	}
	check(t, syscall.Kill(-o.cmd.Process.Pid, syscall.SIGKILL))
	o.awaitCleanUp(t, backends...)
}

func TestCtrlCReachesOnlyTheOwner(t *testing.T) {
	o := startOwner(t, "postgres")
	conn := connect(t, o.addr)
	check(t, syscall.Kill(-o.cmd.Process.Pid, syscall.SIGINT))
	_, err := fmt.Fscanf(o.out, "interrupted\n")
	check(t, err)
	if _, err := conn.Exec(t.Context(), "SELECT pg_sleep(0.2)"); err != nil {
		t.Errorf("after Ctrl-C: %v", err)
	}
	check(t, o.in.Close())
	o.awaitCleanUp(t)
}

func TestServerIsNotRootAndReachesItsFolder(t *testing.T) {
	private := t.TempDir()
	check(t, os.Chmod(private, 0o700))
	t.Setenv("TMPDIR", private)
	info, err := os.Stat(mustStartPostgres(t).ws.path("data/postmaster.pid"))
	check(t, err)
	if info.Sys().(*syscall.Stat_t).Uid == 0 {
		t.Error("the server runs as root")
	}
}
