//go:build unix

package cputime

import (
	"syscall"
	"time"
)

// Process returns the time that this process has used.
func Process() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
