package sandbox

import (
	"errors"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"
)

// guardScript only has to remove the folder: each process is in a job object, which the system
// ends when its owner does. The files stay locked for a moment after that.
const guardScript = `[Console]::In.ReadToEnd() | Out-Null; ` +
	`for ($i = 0; $i -lt 100 -and (Test-Path -LiteralPath $env:WORKSPACE); $i++) { ` +
	`Remove-Item -LiteralPath $env:WORKSPACE -Recurse -Force -ErrorAction SilentlyContinue; ` +
	`Start-Sleep -Milliseconds 100 }`

// detached gives a process a hidden console of its own, where Ctrl-C does not reach it.
func detached() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: windows.CREATE_NO_WINDOW | windows.CREATE_NEW_PROCESS_GROUP}
}

func guardCommand(dir string) *exec.Cmd {
	cmd := exec.Command("powershell", "-NoProfile", "-NonInteractive", "-Command", guardScript)
	cmd.Env = append(os.Environ(), "WORKSPACE="+dir)
	cmd.SysProcAttr = detached()
	return cmd
}

func (w *workspace) spawn(p *process, log *os.File, _ syscall.Signal, argv []string) error {
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Dir = w.dir
	cmd.Stdout = log
	cmd.Stderr = log
	cmd.SysProcAttr = detached()
	if err := cmd.Start(); err != nil {
		return err
	}
	p.pid = cmd.Process.Pid
	job, err := confine(p.pid)
	if err != nil {
		return errors.Join(err, cmd.Process.Kill(), cmd.Wait())
	}
	p.kill = sync.OnceFunc(func() { _ = windows.CloseHandle(job) }) // the handle is valid
	p.halt = p.kill
	go func() {
		p.err = cmd.Wait()
		p.kill()
		close(p.exited)
	}()
	return nil
}

// confine puts a process in a job that ends, with all its children, when the handle closes.
func confine(pid int) (windows.Handle, error) {
	proc, err := windows.OpenProcess(windows.PROCESS_SET_QUOTA|windows.PROCESS_TERMINATE, false, uint32(pid))
	if err != nil {
		return 0, err
	}
	defer windows.Close(proc)
	job, err := windows.CreateJobObject(nil, nil)
	if err != nil {
		return 0, err
	}
	var limits windows.JOBOBJECT_EXTENDED_LIMIT_INFORMATION
	limits.BasicLimitInformation.LimitFlags = windows.JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE
	_, err = windows.SetInformationJobObject(job, windows.JobObjectExtendedLimitInformation,
		uintptr(unsafe.Pointer(&limits)), uint32(unsafe.Sizeof(limits)))
	if err == nil {
		err = windows.AssignProcessToJobObject(job, proc)
	}
	if err != nil {
		return 0, errors.Join(err, windows.CloseHandle(job))
	}
	return job, nil
}

func unprivileged() *account { return nil }

func (*account) tempDir() string { return os.TempDir() }
