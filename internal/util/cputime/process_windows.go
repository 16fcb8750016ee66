package cputime

import (
	"time"

	"golang.org/x/sys/windows"
)

// Process returns the time that this process has used.
func Process() time.Duration {
	var created, exited, kernel, user windows.Filetime
	// The call fails only for a bad handle.
	_ = windows.GetProcessTimes(windows.CurrentProcess(), &created, &exited, &kernel, &user)
	ticks := func(t windows.Filetime) time.Duration {
		return time.Duration(t.HighDateTime)<<32 | time.Duration(t.LowDateTime)
	}
	return (ticks(kernel) + ticks(user)) * 100 // a tick is 100 ns
}
