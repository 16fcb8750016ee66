package kafkatest

import (
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
)

// Timeout is how long a test waits for something that must happen.
const Timeout = time.Minute

// Must ends the test if there is an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually polls until a condition holds.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Timeout); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// A Member is a *group.Group.
type Member interface {
	Assignments() <-chan []kafka.Partition
}

// AwaitAssignment waits for an assignment of n partitions.
func AwaitAssignment(t testing.TB, member Member, n int) []kafka.Partition {
	t.Helper()
	timeout := time.After(Timeout)
	for {
		select {
		case partitions := <-member.Assignments():
			if len(partitions) == n {
				return partitions
			}
		case <-timeout:
			t.Fatalf("gave up waiting for %d partitions", n)
		}
	}
}
