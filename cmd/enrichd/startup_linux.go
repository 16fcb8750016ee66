package main

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// releaseStartupPages takes the binary's pages out of the resident set. Initialising all packages has touched more than
// half of them, of which a pipeline needs few again; those come back from the page cache. A failure only leaves them.
func releaseStartupPages() {
	binary, err := os.Readlink("/proc/self/exe")
	if err != nil {
		return
	}
	mappings, err := os.ReadFile("/proc/self/smaps")
	if err != nil {
		return
	}
	var start, end uintptr
	var readOnlyBinary bool
	for line := range strings.Lines(string(mappings)) {
		var from, to uintptr
		var permissions string
		if _, err := fmt.Sscanf(line, "%x-%x %s", &from, &to, &permissions); err == nil {
			start, end = from, to
			readOnlyBinary = !strings.Contains(permissions, "w") && strings.HasSuffix(line, " "+binary+"\n")
			continue
		}
		// An anonymous page is one that a loader or a debugger has changed, and the file could not give it back.
		unchanged := strings.Join(strings.Fields(line), " ") == "Anonymous: 0 kB"
		if readOnlyBinary && unchanged {
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_DONTNEED)
		}
	}
}
