// Package sandboxtest gives tests real servers. Those that a test binary shares start on first use,
// and stop when Main returns. A server that cannot start fails the test; nothing is skipped.
package sandboxtest

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/sandbox"
)

// timeout bounds each call to a server, so that a hang fails the test that caused it.
const timeout = 2 * time.Minute

// shared holds how to stop each shared server that was started.
var shared struct {
	sync.Mutex
	stops []func() error
}

func stopAtExit(stop func() error) {
	shared.Lock()
	defer shared.Unlock()
	shared.stops = append(shared.stops, stop)
}

// Main runs the tests, stops the shared servers and exits. Call it from TestMain.
func Main(m *testing.M) { os.Exit(Run(m)) }

// Run is Main without the exit, for a TestMain that has more to do. It returns the exit code.
func Run(m *testing.M) int {
	code := m.Run()
	shared.Lock()
	defer shared.Unlock()
	var err error
	for _, stop := range shared.stops {
		err = errors.Join(err, stop())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "stop the shared servers:", err)
		return max(code, 1)
	}
	return code
}

// Proxy puts a proxy in front of the server of a PostgreSQL URL until the test ends, and returns it with
// the URL that goes through it.
func Proxy(t testing.TB, url string) (*sandbox.Proxy, string) {
	t.Helper()
	proxy, proxied, err := sandbox.ProxyPostgres(url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(proxy.Close)
	return proxy, proxied
}
