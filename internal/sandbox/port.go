package sandbox

import (
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
)

const loopback = "127.0.0.1"

func loopbackAddr(port int) string { return net.JoinHostPort(loopback, strconv.Itoa(port)) }

// freePorts finds n loopback ports that nothing listens on. They lie below the range from which
// systems number outgoing connections, so that none is taken while its server is down for a test.
func freePorts(n int) ([]int, error) {
	const first, last = 15000, 32767
	var (
		ports   []int
		lastErr error
	)
	for range 100 * n {
		port := first + rand.IntN(last-first+1)
		l, err := net.Listen("tcp", loopbackAddr(port))
		if err != nil {
			lastErr = err
			continue
		}
		if err := l.Close(); err != nil {
			return nil, err
		}
		if !slices.Contains(ports, port) {
			ports = append(ports, port)
		}
		if len(ports) == n {
			return ports, nil
		}
	}
	return nil, fmt.Errorf("find a free port: %w", lastErr)
}
