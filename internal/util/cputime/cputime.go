// Package cputime reads how much processor time has been used.
package cputime

import (
	"fmt"
	"os"
	"time"
)

// Host returns the time that all processes of this machine have used, and the time for which a hypervisor
// has kept its processors from them. Both are 0 where the system does not tell.
func Host() (used, stolen time.Duration) {
	const tick = 10 * time.Millisecond // USER_HZ
	file, err := os.Open("/proc/stat")
	if err != nil {
		return 0, 0
	}
	defer file.Close()
	line := make([]byte, 256)
	n, _ := file.Read(line) // nothing read is nothing scanned
	var user, nice, system, idle, wait, irq, softIRQ, steal time.Duration
	_, err = fmt.Sscanf(string(line[:n]), "cpu %d %d %d %d %d %d %d %d",
		&user, &nice, &system, &idle, &wait, &irq, &softIRQ, &steal)
	if err != nil {
		return 0, 0
	}
	return (user + nice + system + irq + softIRQ) * tick, steal * tick
}
