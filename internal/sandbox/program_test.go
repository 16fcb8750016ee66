//go:build unix

package sandbox

import (
	"fmt"
	"os"
	"syscall"
	"testing"
)

func TestProgramsEndWithTheirFolder(t *testing.T) {
	folder, err := NewFolder("test")
	check(t, err)
	brief, err := folder.Start("sh", "-c", "echo out; echo err >&2; : >made; exit 3")
	check(t, err)
	lasting, err := folder.Start("sleep", "600")
	check(t, err)

	if err := brief.Wait(); fmt.Sprint(err) != "exit status 3" || brief.Output() != "out\nerr\n" || !brief.Exited() {
		t.Errorf("it ended with %v, and wrote %q", err, brief.Output())
	}
	if brief.Signal(syscall.SIGTERM) == nil {
		t.Error("a program that has exited took a signal")
	}
	_, err = os.Stat(folder.Path("made"))
	check(t, err)

	check(t, lasting.Signal(syscall.SIGCONT))
	check(t, folder.Close())
	if err := lasting.Wait(); fmt.Sprint(err) != "signal: killed" {
		t.Errorf("after Close it ended with %v", err)
	}
}
